"""Builds small railways in a few lines. Times are minutes from 08:00 on `DATE`.

railway = build(
    line("A B C", B={"tracks": 1}, AB={"blocks": 2}, rules={"crossing_s": 30}),
    train("U", "A 0, B 10-12, C 22"),
    train("V", "C 5, A 25", category="freight"),
)
"""

import datetime as dt
from dataclasses import fields
from itertools import pairwise
from zoneinfo import ZoneInfo

from meetpass_engine.railway.events import Cancellation, Closure, Delay, Position
from meetpass_engine.railway.network import Network, Section, Station, Track
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Place, Rules
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Call, RunKey, Train, day_start

ZONE = ZoneInfo("Europe/Oslo")
DATE = dt.date(2025, 3, 4)
_EIGHT_S = 8 * 3600
_RULE_NAMES = {field.name for field in fields(Rules)}


def time_of_day(minutes):
    return _EIGHT_S + round(60 * minutes)


def at(minutes):
    """The instant so many minutes after 08:00."""
    return day_start(DATE, ZONE) + time_of_day(minutes)


def minutes(instant):
    return None if instant is None else (instant - at(0)) / 60


def key(name):
    return RunKey(name, DATE)


def _with_rules(options):
    rules = {name: value for name, value in options.items() if name in _RULE_NAMES}
    return {**{name: value for name, value in options.items() if name not in rules}, "rules": rules}


def station(name, /, tracks=2, **options):
    """`tracks` is a count, or a list of `Track`. Options are fields of `Station`, or rules."""
    if isinstance(tracks, int):
        tracks = [Track(str(number)) for number in range(1, tracks + 1)]
    return Station(name, tuple(tracks), **_with_rules(options))


def section(start, end, **options):
    return Section(start, end, **_with_rules(options))


def line(routes, rules=None, **options):
    """A network of two-track stations and single lines: "A B C", or "A B C, B D" with a branch.

    An option named for a station (`B`) or a section (`AB`) holds its options. Others go to `Network`.
    """
    ways = [route.split() for route in routes.split(",")]
    names = dict.fromkeys(name for way in ways for name in way)
    stations = tuple(station(name, **options.pop(name, {})) for name in names)
    sections = tuple(section(a, b, **options.pop(a + b, {})) for way in ways for a, b in pairwise(way))
    return Network(ZONE, stations, sections, Rules(**(rules or {})), **options)


def train(name, calls, **options):
    """Each call is a station, then perhaps a time or "arrival-departure", then perhaps more words.

    The words are `pass` or `operational` (the default is a passenger stop), `track=2`, and `run=8` and
    `dwell=1` for the minimums in minutes. Options are fields of `Train`.
    """
    return Train(name, tuple(_call(*text.split()) for text in calls.split(",")), **options)


def _call(name, *words):
    options = {}
    for word in words:
        setting, _, value = word.partition("=")
        if word in ("pass", "operational"):
            options["stop"] = word
        elif setting == "track":
            options["track"] = value
        elif value:
            options[f"min_{setting}_s"] = round(60 * float(value))
        else:
            times = [time_of_day(float(time)) for time in word.split("-")]
            options["departure_s"] = times[-1]
            options["arrival_s"] = times[0] if len(times) == 2 else None
    return Call(name, **options)


def build(network, *trains):
    return Railway(network, trains)


def worked_example():
    """Five stations, ten minutes apart on a single line. U and V are to meet at C."""
    return build(
        line("A B C D E"),
        train("U", "A 0, B 10, C 20-23, D 33, E 43"),
        train("V", "E 2, D 12, C 22-23, B 33, A 43"),
    )


def many_lines(count):
    """Separate lines An Bn Cn. On each, a train Tn leaves at 0, stands from 10 to 12, and ends at 22."""
    network = line(", ".join(f"A{n} B{n} C{n}" for n in range(count)))
    return build(network, *(train(f"T{n}", f"A{n} 0, B{n} 10-12, C{n} 22") for n in range(count)))


def situation(railway, *events, since=-60):
    """The situation after some events, for a listener that began at minute `since`."""
    result = Situation(railway, at(since))
    for event in events:
        result.apply(event)
    return result


def delayed(name, by, station=None, time=-1):
    return Delay(train=name, time=at(time), delay_s=round(60 * by), station=station)


def expected(name, arrival, time, station=None):
    return Delay(train=name, time=at(time), arrival=at(arrival), station=station)


def stopped(name, time):
    return Delay(train=name, time=at(time), stopped=True)


def cut(name, time=-1, **what):
    return Cancellation(train=name, time=at(time), **what)


def arrived(name, station, time, **options):
    return Position(train=name, time=at(time), station=station, event="arrival", **options)


def departed(name, station, time, **options):
    return Position(train=name, time=at(time), station=station, event="departure", **options)


def place(name, track=None):
    """ "B" is a station and "A-B" a section."""
    return Place(*name.split("-"), track=track)


def closed(name, start, end, track=None, id="works", time=-1):
    """A closure, until further notice if `end` is None."""
    until = None if end is None else at(end)
    return Closure(id=id, time=at(time), place=place(name, track), start=at(start), end=until)


def times(revision, name):
    """A revised train's (arrival, departure) in minutes, by station."""
    calls = revision.trains[key(name)].calls
    return {call.station: (minutes(call.arrival), minutes(call.departure)) for call in calls}
