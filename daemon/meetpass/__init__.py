"""The Meetpass service and command line."""
