"""The network and timetable files that the journal's events are about, as the journal keeps them."""

import hashlib
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.formats.text import read_bytes
from meetpass_engine.railway.railway import Railway


class KeptFiles(NamedTuple):
    """Both files, compressed. With them, a restart or a check can tell what changed files would lose."""

    digest: str
    network: bytes
    timetable: bytes
    timetable_name: str
    """Its ending tells its format."""

    @classmethod
    def read(cls, network: Path, timetable: Path) -> "KeptFiles":
        contents = [read_bytes(path) for path in (network, timetable)]
        digest = hashlib.sha256(b"".join(hashlib.sha256(one).digest() for one in contents)).hexdigest()
        return cls(digest, zlib.compress(contents[0], 1), zlib.compress(contents[1], 1), timetable.name)

    def load(self) -> Railway:
        with tempfile.TemporaryDirectory(prefix="meetpass-") as folder:
            network = Path(folder, "network.toml")
            timetable = Path(folder, f"timetable{Path(self.timetable_name).suffix}")
            network.write_bytes(zlib.decompress(self.network))
            timetable.write_bytes(zlib.decompress(self.timetable))
            return load_railway(network, timetable)
