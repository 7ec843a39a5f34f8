"""The compiled part of the proof."""
