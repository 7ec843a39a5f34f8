"""Says in plain words why the state folder cannot be used."""

import contextlib
import errno
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from meetpass_engine.errors import InputError

DISK_TROUBLE = (sqlite3.Error, OSError)
_FULL_BYTES = 2**20
"""With less room than this, a failure to write is put down to the lack of it."""


def disk_trouble(error: Exception, folder: Path) -> str:
    """SQLite calls most failures "disk I/O error", a full disk included, so the disk itself is asked."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        free = shutil.disk_usage(nearest).free
    except OSError:
        return str(error)
    number, name = getattr(error, "errno", None), getattr(error, "sqlite_errorname", "")
    if free < _FULL_BYTES or number == errno.ENOSPC or name == "SQLITE_FULL":
        return f"the disk that holds {folder} is full ({free:,} bytes free); make room on it"
    cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    if not (name.startswith("SQLITE_IOERR") or number in (errno.EIO, errno.EFBIG, errno.EDQUOT)):
        return cause
    return (
        f"{cause}, though the disk that holds {folder} has {free // 2**20:,} MB free; "
        "look for a full quota, a limit on file size, or a failing disk"
    )


@contextlib.contextmanager
def explained(folder: Path, failure: str) -> Iterator[None]:
    """Turns trouble with the disk into an InputError that begins with `failure`."""
    try:
        yield
    except DISK_TROUBLE as error:
        raise InputError(f"{failure}: {disk_trouble(error, folder)}") from None
