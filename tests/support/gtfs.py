"""Writes small GTFS feeds. Stations A, B, C ... lie 10 km apart on a line due north."""

import zipfile

from meetpass_engine.formats.importers.gtfs import read_gtfs
from meetpass_engine.formats.importers.inference import infer_railway

CALENDAR = """\
service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date
daily,1,1,1,1,1,1,1,20250101,20251231
weekdays,1,1,1,1,1,0,0,20250101,20251231
weekends,0,0,0,0,0,1,1,20250101,20251231
"""


def tables(trips, **others):
    """`trips` maps "id [service [route [block]]]" to calls such as "A 8:00, B 8:10-8:12, C"."""
    trip_rows = ["trip_id,service_id,route_id,block_id"]
    call_rows = ["trip_id,stop_id,stop_sequence,arrival_time,departure_time"]
    for key, calls in trips.items():
        words = key.split()
        trip_rows.append(",".join([*words, *("", "daily", "rail", "")[len(words) :]]))
        for index, call in enumerate(calls.split(",")):
            stop, _, times = call.strip().partition(" ")
            arrival, _, departure = times.partition("-")
            call_rows.append(f"{words[0]},{stop},{10 * index},{arrival},{departure or arrival}")
    stops = [f"{name},{name},{60 + 0.09 * index:.2f},10" for index, name in enumerate("ABCDEFGH")]
    return {
        "agency": "agency_name,agency_timezone\nFjord Rail,Europe/Oslo\n",
        "routes": "route_id,route_short_name,route_type\nrail,R1,2\n",
        "stops": "\n".join(["stop_id,stop_name,stop_lat,stop_lon", *stops]),
        "calendar": CALENDAR,
        "trips": "\n".join(trip_rows),
        "stop_times": "\n".join(call_rows),
    } | others


def write_zip(path, feed, folder="", encoding="utf-8"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in feed.items():
            if text is not None:
                archive.writestr(f"{folder}{name}.txt", text.encode(encoding))
    return path


def imported(folder, trips, between=None, chosen=(), **others):
    return infer_railway(read_gtfs(write_zip(folder / "feed.zip", tables(trips, **others)), chosen), between)
