"""The demo: a broker, the daemon and simulated trains in one process, on a fast clock."""
