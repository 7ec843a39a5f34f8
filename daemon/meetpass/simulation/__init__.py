"""Simulated trains on the track, and the comparison of dispatching policies that they make possible."""
