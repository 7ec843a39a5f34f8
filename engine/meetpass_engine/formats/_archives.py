"""Opens zip files, refusing those that would unpack to more than can be held."""

import io
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from meetpass_engine.errors import InputError

ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
"""What reading a damaged, encrypted or oddly compressed member raises."""

_MAX_RATIO = 200
_HARMLESS_BYTES = 16 * 2**20


def open_zip(source: Path | io.BytesIO, name: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(source)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except (*ZIP_FAULTS, ValueError):
        raise InputError(f"{name}: it is not a zip file, or it is cut short") from None


def check_unpacked_size(members: Iterable[zipfile.ZipInfo], name: str, limit_bytes: int) -> None:
    """The stated sizes can be trusted, because `zipfile` reads no further than them."""
    total_bytes = 0
    for member in members:
        total_bytes += member.file_size
        if total_bytes > limit_bytes:
            raise InputError(f"{name}: it unpacks to more than the limit of {limit_bytes // 2**20:,} MiB")
        if member.file_size > max(_HARMLESS_BYTES, _MAX_RATIO * member.compress_size):
            raise InputError(
                f"{name}: {member.filename} unpacks to over {_MAX_RATIO} times its size, as a zip bomb does"
            )
