"""A small railway's files, with every key and column in use."""

import dataclasses

from meetpass_engine.formats.railway_files import load_railway

NETWORK = """\
timezone = "Europe/Oslo"

[rules]
crossing_s = 45
recovery_margin = 0.05

[categories.express]
weight = 3
speed_kmh = 140
length_m = 110.5
restart_s = 40

[[stations]]
id = "Ås"
tracks = 2
lat = 59.66
lon = 10.79

[[stations]]
id = "B"
name = "Bjørkly"
aliases = ["NO:B"]
tracks = [{ id = 1 }, { id = "2a", platform = false, length_m = 600 }]
throats = [["C", "D"]]
forbidden = [{ track = "2a", neighbour = "C", line = 2, way = "in" }]
throat_s = 30

[[stations]]
id = "C"
tracks = ["north", "south"]

[[stations]]
id = "D"
tracks = 1

[[sections]]
from = "Ås"
to = "B"
blocks = 2
length_km = 12.4
speed_kmh = 100
no_hold = true

[[sections]]
from = "B"
to = "C"
tracks = 2
bidirectional = true
rules = { follow_s = 20 }

[[sections]]
from = "B"
to = "D"

[[connections]]
feeder = 101
train = "N2"
station = "NO:B"
min_s = 120
mutual = true
max_wait_s = 300

[[turnarounds]]
arriving = 101
departing = "N2"
min_s = 240

[[separations]]
trains = [101, "N2"]
min_s = 90
section = ["B", "Ås"]

[[unavailable]]
from = "B"
to = "C"
track = 2
start = "23:30"
end = "01:00"

[[unavailable]]
station = "D"
start = 2025-03-01T10:00:00
end = "2025-03-01T12:00:00Z"
"""

TIMETABLE = """\
train,station,arrival,departure
101,Ås,,07:05
101,B,07:15,07:17
101,C,07:30,
N2,C,,23:50
N2,B,24:00,24:02
N2,Ås,24:10,
"""


def load(folder, network=NETWORK, timetable=TIMETABLE):
    """The railway in files with this text, or these bytes."""
    for name, content in (("network.toml", network), ("timetable.csv", timetable)):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_railway(folder / "network.toml", folder / "timetable.csv")


def contents(railway):
    """All that a railway holds, in a form that can be compared."""
    network = dataclasses.asdict(dataclasses.replace(railway.network))
    return network, [dataclasses.asdict(dataclasses.replace(train, source="")) for train in railway.trains]
