"""Recorded traffic through the whole pipeline, on a virtual clock."""
