"""Gives freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_memory() -> None:
    """glibc keeps what each thread has freed, so a process would stay as large as its largest searches."""
    if _TRIM:
        _TRIM(0)
