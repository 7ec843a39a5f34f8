"""Readers, writers and importers of files."""
