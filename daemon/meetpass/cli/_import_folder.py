"""The folder that an import writes to: what is in it from before, and how that is kept."""

import re
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from meetpass_engine.errors import InputError
from meetpass_engine.formats.importers import corrections
from meetpass_engine.formats.importers.inference import Imported
from meetpass_engine.formats.importers.osm_file import CREDIT
from meetpass_engine.formats.network_file import network_text, read_network
from meetpass_engine.formats.railway_files import IMPORT_MARK
from meetpass_engine.formats.text import read_text, write_atomically
from meetpass_engine.formats.timetable_file import read_timetable
from meetpass_engine.railway.timetable import Train

_NETWORK_HEADER = f"""\
{IMPORT_MARK} Checksum {{checksum}}.
# Each value says where it came from. One marked "inferred" is the least on which the timetable works, so
# the real railway may have more. Say what you know in corrections.txt, or edit this file and from then on
# import with --timetable-only. Then run `meetpass check`.
"""


class ImportFolder:
    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: it is a file; --output names a folder")
        self.path = path
        self.config, self.network, self.timetable = (
            path / name for name in ("meetpass.toml", "network.toml", "timetable.csv")
        )
        self.corrections, self.schematic = path / "corrections.txt", path / "schematic.svg"
        self.area = re.sub(r"[^\w.-]+", "-", path.resolve().name.lower()).strip("-")[:100] or "default"

    def previous_trains(self) -> list[Train]:
        """Those of the last import, or none where its files cannot be read."""
        with suppress(InputError):
            return read_timetable(self.timetable, read_network(self.network))
        return []

    def corrections_with(self, added: Sequence[str]) -> tuple[list[corrections.Correction], str]:
        """The stored corrections and some more, and the file's text with those too."""
        text = read_text(self.corrections) if self.corrections.exists() else corrections.HEADER
        found = corrections.parse_corrections(f"{text}\n", str(self.corrections))
        for said in added:
            for correction in corrections.parse_corrections(said, "--correct"):
                if not found or correction.text not in (known.text for known in found[-len(added) :]):
                    found.append(correction)
                    text = f"{text.rstrip()}\n{correction.text}\n"
        return found, text

    def is_as_imported(self, mapped: bool) -> bool:
        """Whether the network file holds nothing that a new import would lose: no edits, and no other map."""
        text = read_text(self.network) if self.network.exists() else ""
        header, _, body = text.partition("\n\n")
        return _checksum(body) in header and (mapped or CREDIT not in header)

    def write(self, texts: Mapping[Path, str]) -> None:
        for path in self.differing(texts):
            print(f"Kept the old {path.name} as {_back_up(path)}")
        for path, text in texts.items():
            write_atomically(path, text)

    @staticmethod
    def differing(texts: Mapping[Path, str]) -> list[Path]:
        return [path for path, text in texts.items() if path.exists() and path.read_bytes() != text.encode()]


def network_file_text(imported: Imported, mapped: bool) -> str:
    body = network_text(imported.railway.network, imported.remarks)
    credit = f"# {CREDIT}\n" if mapped else ""
    return f"{_NETWORK_HEADER.format(checksum=_checksum(body))}{credit}\n{body}"


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _back_up(path: Path) -> str:
    copies = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    copy = next(copy for copy in copies if not copy.exists())
    copy.touch()
    copy.chmod(path.stat().st_mode)
    write_atomically(copy, path.read_bytes())
    return copy.name
