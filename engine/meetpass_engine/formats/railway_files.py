"""A railway as its two files: the network and the timetable."""

from pathlib import Path

from meetpass_engine.errors import InputError
from meetpass_engine.formats.network_file import network_text, read_network
from meetpass_engine.formats.text import notices, read_bytes, refuse, write_atomically
from meetpass_engine.formats.timetable_file import read_timetable, timetable_text
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Clock

IMPORT_MARK = "# Written by `meetpass import`."
"""Begins an imported network file."""
_MAX_NOTICES = 10


def load_railway(network_path: Path | str, timetable_path: Path | str) -> Railway:
    """Raises InputError with every fault of the first file that has any."""
    is_old = _is_from_first_importer(network_path)
    # That importer left no room for a unit that turns round, and counted Digitraffic's times from noon.
    network = read_network(network_path, shunts=is_old)
    clock: Clock = "noon" if is_old and network.timezone.key == "Europe/Helsinki" else "station"
    trains = read_timetable(timetable_path, network, clock)
    try:
        railway = Railway(network, trains)
    except InputError as error:
        # A train's fault names its row already. The rest are in the network's rules about trains.
        refuse(p if p.startswith(str(timetable_path)) else f"{network_path}: {p}" for p in error.problems)
        raise
    by_hand = [(train, station) for train, station in railway.sudden_reversals() if not train.trip_id]
    for train, station in by_hand[:_MAX_NOTICES]:
        notices.warning(
            "%s: train %s turns back at %s with no time to change ends; "
            "give it a stop there, or a row for a station on the way that it takes",
            *(train.source, train.id, station),
        )
    return railway


def _is_from_first_importer(path: Path | str) -> bool:
    """Whether release 0.1 imported a network. Only its comments tell it from a hand-written one."""
    text = read_bytes(path).replace(b"\0", b"")
    return b"# inferred: " in text and IMPORT_MARK.encode() not in text


def write_railway(railway: Railway, network_path: Path | str, timetable_path: Path | str) -> None:
    """Writes the files that `load_railway` reads back as the same railway."""
    write_atomically(network_path, network_text(railway.network))
    write_atomically(timetable_path, timetable_text(railway.trains))
