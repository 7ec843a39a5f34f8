"""A railway as its two files: the network and the timetable."""

from pathlib import Path

from meetpass_engine.errors import InputError
from meetpass_engine.formats.network_file import network_text, read_network
from meetpass_engine.formats.text import refuse, write_atomically
from meetpass_engine.formats.timetable_file import read_timetable, timetable_text
from meetpass_engine.railway.railway import Railway


def load_railway(network_path: Path | str, timetable_path: Path | str) -> Railway:
    """Raises InputError with every fault of the first file that has any."""
    network = read_network(network_path)
    trains = read_timetable(timetable_path, network)
    try:
        return Railway(network, trains)
    except InputError as error:
        # A train's fault names its row already. The rest are in the network's rules about trains.
        refuse(p if p.startswith(str(timetable_path)) else f"{network_path}: {p}" for p in error.problems)
        raise


def write_railway(railway: Railway, network_path: Path | str, timetable_path: Path | str) -> None:
    """Writes the files that `load_railway` reads back as the same railway."""
    write_atomically(network_path, network_text(railway.network))
    write_atomically(timetable_path, timetable_text(railway.trains))
