"""The one place where files are decoded, and where they are replaced safely."""

import codecs
import gzip
import io
import logging
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable
from pathlib import Path

from meetpass_engine.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_PROBLEMS = 100

notices = logging.getLogger("meetpass_engine.formats")
"""Says what a reader had to assume. With no logging set up, that goes to standard error."""

_GZIP_MARK = b"\x1f\x8b"
# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1257", "cp1254", "cp1251", "cp1253", "iso8859-15", "iso8859-2", "mac-roman"),
    *("cp850", "cp437", "cp852", "cp866", "koi8-r", "cp1255", "cp1256", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
)
# What other code pages look like when taken for Windows-1252: stray symbols, or whole words of accents.
_UNLIKE_WESTERN = re.compile(
    r"[\ufffd†‡ˆ‰‹›ƒ˜¤¥¦¨¬¯¸]|[^\x00-\x7f]{4}|[A-Za-z][„”“™¹³£±¾][A-Za-z]|[a-z][À-ÞŠŒŽŸ]"  # noqa: RUF001
)


def read_bytes(path: Path | str, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"{path}: it is larger than the limit of {limit_bytes / 2**20:g} MiB")
    return data


def read_unpacked(path: Path | str, limit_bytes: int) -> bytes:
    """A file's bytes, unpacked if it is gzip, whatever its name. The limit holds before and after."""
    data = read_bytes(path, limit_bytes)
    if not data.startswith(_GZIP_MARK):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: unpacked, it is larger than the limit of {limit_bytes / 2**20:g} MiB")
    return data


def read_text(path: Path | str, limit_bytes: int = MAX_FILE_BYTES) -> str:
    """A file's text, with "\\n" line ends and composed accents, however it was saved."""
    return decode(read_bytes(path, limit_bytes), str(path))


def decode(data: bytes, name: str, expected: Iterable[str] = ()) -> str:
    """As `read_text`. Words that are `expected` in the text tell one legacy code page from another."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8) or _has_utf8_letters(data):
            raise InputError(
                f"{name}, line {line}: this is not valid {encoding.upper()}, unlike the rest of the file"
            ) from None
        text = _decode_legacy(data, name, line, expected)
    if "\0" in text:
        raise InputError(f"{name}: it is not a text file")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.removesuffix("\x1a"))


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def _has_utf8_letters(data: bytes) -> bool:
    """Whether the file is UTF-8 with some damage, which a code page would turn into nonsense."""
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged >= damaged


def _decode_legacy(data: bytes, name: str, line: int, expected: Iterable[str]) -> str:
    words = [word.casefold() for word in expected if not word.isascii()]
    sample = b"\n".join(list(dict.fromkeys(row for row in data.splitlines() if not row.isascii()))[:2000])

    def words_found(code_page: str) -> int:
        text = sample.decode(code_page, "replace").casefold()
        return sum(word in text for word in words)

    best = max(_CODE_PAGES, key=words_found)
    text = data.decode(best, "replace")
    if words_found(best) and "\ufffd" not in text:
        return text
    text = data.decode("cp1252", "replace")
    if "\0" not in text and _UNLIKE_WESTERN.search(text):
        raise InputError(f"{name}, line {line}: its code page cannot be told; save the file as UTF-8")
    notices.warning(
        "%s is not UTF-8, so it is read as Windows-1252. If line %d is not %r, save the file as UTF-8.",
        *(name, line, text.split("\n")[line - 1].strip()[:80]),
    )
    return text


def refuse(problems: Iterable[str]) -> None:
    """Raise all of the problems at once, if there are any. A very long list is cut short."""
    listed = list(dict.fromkeys(problems))
    if len(listed) > MAX_PROBLEMS:
        listed[MAX_PROBLEMS:] = [f"and {len(listed) - MAX_PROBLEMS} more"]
    if listed:
        raise InputError(*listed)


def write_atomically(path: Path | str, content: bytes | str) -> None:
    """Replace a file in one step, so that a reader or a crash finds either the old one or the new."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        # A pipe, such as /dev/stdout, cannot be replaced, and resolves to a name that does not exist.
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror or error}") from None
