"""Search methods over the problem model."""
