"""Reads what was saved from a feed: bytes that may be compressed, and JSON in any of its usual framings."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import read_unpacked

MAX_RECORDING_BYTES = 512 * 2**20
_SPACE = re.compile(r"[\s\ufeff]*")


def read_recording(path: Path) -> bytes:
    """A file's bytes, uncompressed if it is gzip, whatever its name."""
    return read_unpacked(path, MAX_RECORDING_BYTES)


def json_records(data: bytes, name: str) -> Iterator[tuple[str, object]]:
    """Each record, with where it is. The data is one value or several, and an array gives its items.

    Items are decoded one by one, so a whole day of trains never holds up other threads.
    """
    text = _decoded(data, name)
    decoder, line, counted, start = json.JSONDecoder(), 1, 0, _skip_space(text, 0)
    item = None
    while start < len(text) or item is not None:
        line, counted = line + text.count("\n", counted, start), start
        mark = text[start : start + 1]
        if mark == ("[" if item is None else "]"):
            item, start = 0 if item is None else None, _skip_space(text, start + 1)
            continue
        if item and mark == ",":
            start = _skip_space(text, start + 1)
            line, counted = line + text.count("\n", counted, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{name}, line {error.lineno}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{name}, line {line}: the JSON is too deep or has too long a number") from None
        item = None if item is None else item + 1
        yield f"{name}, line {line}" + (f", record {item}" if item else ""), value
        start = _skip_space(text, end)


def _decoded(data: bytes, name: str) -> str:
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: not {encoding.upper()} text; save JSON as UTF-8") from None


def _skip_space(text: str, start: int) -> int:
    space = _SPACE.match(text, start)
    return space.end() if space else start
