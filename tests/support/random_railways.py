"""Random small railways that use every rule, and random messages about them. Each takes a `random.Random`."""

from dataclasses import fields, replace
from itertools import pairwise, permutations

from meetpass_engine.errors import InputError
from meetpass_engine.railway import events
from meetpass_engine.railway.network import Category, ForbiddenMove, Network, Section, Station, Track
from meetpass_engine.railway.objectives import OBJECTIVES
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import (
    Connection,
    Division,
    Join,
    Place,
    Rules,
    Separation,
    Turnaround,
    Unavailability,
)
from meetpass_engine.railway.timetable import Call, Train
from tests.support.railway import DATE, ZONE, at, time_of_day

_GAPS = [field.name for field in fields(Rules) if field.name.endswith("_s") and "cost" not in field.name]
_SWITCHES = ("no_hold", "no_wrong_line", "entry_without_waiting")
_CATEGORIES = ("", "express", "freight")


def chance(rng, probability):
    """False for the simplest draw, so that Hypothesis shrinks towards a plain railway."""
    return rng.random() > 1 - probability


def random_railway(rng, max_trains=7):
    """Plain railways are as likely as ones that are thick with rules."""
    density = rng.choice((0, 0.04, 0.1, 0.2))
    network = _network(rng, density)
    trains = []
    for number in range(rng.randint(2, max_trains)):
        train = random_train(rng, network, f"T{number}", rng.randint(0, 60))
        if not _passable(network, train):
            network = replace(network, stations=tuple(replace(s, forbidden=()) for s in network.stations))
            train = replace(train, category="")
        trains.append(train)
    stock = _rolling_stock(rng, network, trains) if chance(rng, 0.4) else {}
    rules = _linking_rules(rng, network, trains, density)
    rules |= {name: (*rules.get(name, ()), *found) for name, found in stock.items()}
    return Railway(replace(network, **rules), trains)


def _rolling_stock(rng, network, trains):
    """Adds trains that work back with another's unit, or join or leave it, and gives their rules."""
    rules = {"turnarounds": [], "joins": [], "divisions": []}
    for number in range(rng.randint(1, 3)):
        other, kind, name = rng.choice(trains), rng.choice(("turnarounds", *rules)), f"S{number}"
        calls = {"turnarounds": other.calls[-1:], "joins": other.calls[:-1], "divisions": other.calls[1:]}
        call, min_s = rng.choice(calls[kind]), rng.choice((0, 120))
        due_s = (call.departure_s or call.arrival_s) + rng.choice((0, 300, 900, -120))
        train = random_train(rng, network, name, (due_s - time_of_day(0)) / 60, call.station)
        if kind == "joins":
            train = _backwards(train)
        if _passable(network, train):
            trains.append(train)
            rule = {"turnarounds": Turnaround, "divisions": Division}.get(kind)
            rules[kind].append(rule(other.id, name, min_s) if rule else Join(name, other.id, min_s))
    return rules


def _backwards(train):
    """The mirror image of a train, which ends where and when that one starts."""
    twice_s = 2 * train.calls[0].departure_s

    def mirrored(time_s):
        return time_s and twice_s - time_s

    calls = (
        replace(
            call, arrival_s=mirrored(call.departure_s), departure_s=mirrored(call.arrival_s), min_run_s=None
        )
        for call in reversed(train.calls)
    )
    return replace(train, calls=tuple(calls))


def _passable(network, train):
    try:
        Railway(network, [train])
    except InputError:
        return False
    return True


def _rules(rng, density):
    rules = {name: rng.choice((0, 30, 60, 181)) for name in _GAPS if chance(rng, density)}
    rules |= {"brake_s": 37, "restart_s": 54} if chance(rng, density / 2) else {}
    rules |= {name: True for name in _SWITCHES if chance(rng, density / 2)}
    return rules | ({"recovery_margin": 0.1} if chance(rng, density) else {})


def _network(rng, density):
    names = "ABCDEFG"[: rng.randint(2, 7)]
    ends = [
        (rng.choice(names[:n]) if chance(rng, 0.2) else names[n - 1], names[n]) for n in range(1, len(names))
    ]
    if len(names) > 3 and chance(rng, 0.15) and (names[0], names[-1]) not in ends:
        ends.append((names[0], names[-1]))
    sections = [
        Section(
            *pair,
            tracks=rng.choice((1, 1, 1, 1, 2, 2, 3)),
            blocks=rng.choice((1, 1, 2, 3)),
            length_km=rng.choice((5, 7.3, 10)),
            bidirectional=chance(rng, 0.1),
            rules=_rules(rng, density),
        )
        for pair in ends
    ]
    stations = [
        _station(rng, index, name, [a if b == name else b for a, b in ends if name in (a, b)], density)
        for index, name in enumerate(names)
    ]
    categories = {
        "express": Category(weight=3, rules=_rules(rng, density)),
        "freight": Category(weight=0.5, length_m=600, rules=_rules(rng, density)),
    }
    return Network(ZONE, tuple(stations), tuple(sections), Rules(**_rules(rng, 2 * density)), categories)


def _station(rng, index, name, neighbours, density):
    tracks = [
        Track(str(number), not chance(rng, density), 400 if chance(rng, 2 * density) else None)
        for number in range(1, rng.choice((2, 2, 2, 1, 3)) + 1)
    ]
    forbidden = ()
    if chance(rng, 2 * density):
        way = rng.choice(("both", "in", "out"))
        forbidden = (
            ForbiddenMove(rng.choice(tracks).id, rng.choice(neighbours), rng.choice((None, 1)), way),
        )
    throats = (tuple(neighbours[:2]),) if chance(rng, density * len(neighbours)) else ()
    paths = list(permutations(neighbours, 2))
    parallel = (tuple(rng.sample(paths, 2)),) if paths and chance(rng, 2 * density) else ()
    position = {"lat": 60 + index * 0.08, "lon": 10 + index % 3 * 0.1}
    return Station(
        name,
        tuple(tracks),
        throats=throats,
        forbidden=forbidden,
        parallel=parallel,
        rules=_rules(rng, density),
        **position,
    )


def random_train(rng, network, name, minute, origin=None):
    """It wanders the network, and now and then turns back."""
    route = [origin or rng.choice(network.stations).id]
    for _ in range(rng.randint(1, 6)):
        neighbours = sorted(network.neighbours[route[-1]])
        if onward := neighbours if chance(rng, 0.05) else [n for n in neighbours if [n] != route[-2:-1]]:
            route.append(rng.choice(onward))
    calls, clock = [], time_of_day(minute)
    for index, station in enumerate(route):
        first, last = index == 0, index == len(route) - 1
        stop = "passenger" if first or last else rng.choice(("passenger", "pass", "pass", "operational"))
        run_s = 0 if first else rng.choice((300, 300, 420, 601))
        arrival = clock + run_s
        clock = arrival + (0 if stop == "pass" else rng.choice((0, 60, 180)))
        calls.append(
            Call(
                station,
                None if first and not chance(rng, 0.2) else arrival,
                None if last and not chance(rng, 0.2) else clock,
                stop,
                track=rng.choice(network.by_id[station].tracks).id if chance(rng, 0.2) else None,
                min_run_s=run_s - 45 if run_s and chance(rng, 0.3) else None,
                min_dwell_s=30 if clock > arrival and chance(rng, 0.2) else None,
            )
        )
    return Train(name, tuple(calls), rng.choice(_CATEGORIES))


def _linking_rules(rng, network, trains, density):
    rules = {"connections": [], "turnarounds": [], "separations": [], "unavailable": []}
    for _ in range(3):
        one, other = rng.sample(trains, 2)
        shared = sorted({call.station for call in one.calls} & {call.station for call in other.calls})
        if shared and chance(rng, 2 * density):
            options = rng.choice((0, 120)), chance(rng, 0.3), rng.choice((None, 600))
            rules["connections"].append(Connection(one.id, other.id, rng.choice(shared), *options))
        if chance(rng, density):
            rules["turnarounds"].append(Turnaround(one.id, other.id, rng.choice((0, 300))))
        if chance(rng, density):
            section = rng.choice(network.sections)
            only = (section.start, section.end) if chance(rng, 0.5) else None
            rules["separations"].append(Separation((one.id, other.id), 240, only))
        if chance(rng, density):
            start, daily = rng.randint(0, 90), chance(rng, 0.5)
            period = map(time_of_day if daily else at, (start, start + rng.randint(1, 30)))
            rules["unavailable"].append(Unavailability(_place(rng, network), *period, daily))
    return {name: tuple(found) for name, found in rules.items()}


def _place(rng, network):
    if chance(rng, 0.35):
        station = rng.choice(network.stations)
        return Place(station.id, None, None if chance(rng, 0.2) else rng.choice(station.tracks).id)
    section = rng.choice(network.sections)
    return Place(
        section.start, section.end, str(rng.randint(1, section.tracks)) if chance(rng, 0.5) else None
    )


def random_event(rng, situation, now):
    """Any message that the situation would accept. Reports pay no heed to where the train can be."""
    make = rng.choice(
        (_delay, _delay, _closure, _restriction, _cancellation, _extra, _order, _lie, _lie, _failure)
    )
    keys = sorted({*(run.key for run in situation.railway.runs_on(DATE)), *situation.facts})
    run = rng.choice([run for key in keys if (run := situation.run(key))])
    event = make(rng, situation, run, now)
    try:
        situation.copy().apply(event)
    except InputError:
        return _delay(rng, situation, run, now)
    return event


def _about(run, now):
    return {"train": run.key.train, "date": run.key.date, "time": now}


def _delay(rng, situation, run, now):
    station = rng.choice(run.calls).station if chance(rng, 0.4) else None
    return events.Delay(
        **_about(run, now), delay_s=rng.choice((300, 60, 1200, 2401, 0, -60)), station=station
    )


def _failure(rng, situation, run, now):
    about, station = _about(run, now), rng.choice(run.calls).station
    track = rng.choice((None, *(track.id for track in situation.railway.network.by_id[station].tracks)))
    return rng.choice(
        (
            events.Delay(**about, arrival=now + rng.choice((300, 1800))),
            events.Delay(**about, arrival=now + 900, station=station, delay_s=rng.choice((0, 1200))),
            events.Delay(**about, stopped=True),
            events.Cleared(**about),
            events.PlatformChange(**about, station=station, track=track),
        )
    )


def _period(rng, now):
    start = now + rng.choice((0, -300, 200, 900))
    return {"start": start, "end": None if chance(rng, 0.15) else start + rng.choice((600, 120, 1800))}


def _closure(rng, situation, run, now):
    place = None if chance(rng, 0.15) else _place(rng, situation.railway.network)
    return events.Closure(id=rng.choice("abc"), time=now, place=place, **_period(rng, now))


def _restriction(rng, situation, run, now):
    section = rng.choice(situation.railway.network.sections)
    line = "1" if chance(rng, 0.2) else None
    place = None if chance(rng, 0.15) else Place(section.start, section.end, line)
    slowing = rng.choice(({"extra_s": 120}, {"speed_kmh": 37}, {"speed_kmh": 50, "extra_s": 31}))
    return events.Restriction(id=rng.choice("ab"), time=now, place=place, **_period(rng, now), **slowing)


def _cancellation(rng, situation, run, now):
    call = rng.randrange(len(run.calls))
    gap = {"gaps": ((call, call + rng.randint(1, 2)),)}
    what = rng.choice(
        ({}, {"undo": True}, {"starts_at": call}, {"ends_at": call}, {"skips": (call,)}, gap, gap)
    )
    return events.Cancellation(**_about(run, now), **what)


def _extra(rng, situation, run, now):
    name = run.key.train if chance(rng, 0.2) else rng.choice(("X1", "X2"))
    train = random_train(rng, situation.railway.network, name, (now - at(0)) // 60 + rng.randint(-5, 20))
    zero = at(0) - time_of_day(0)
    calls = tuple(
        replace(
            call,
            arrival_s=call.arrival_s and zero + call.arrival_s,
            departure_s=call.departure_s and zero + call.departure_s,
        )
        for call in train.calls
    )
    return events.ExtraTrain(
        train=name, time=now, date=DATE, calls=() if chance(rng, 0.15) else calls, category=train.category
    )


def _order(rng, situation, run, now):
    name = f"o{rng.randrange(1000)}"
    about = {"id": name, **_about(run, now)}
    here, onward = (call.station for call in rng.choice(list(pairwise(run.calls))))
    track = rng.choice(situation.railway.network.by_id[here].tracks).id
    other = rng.choice(situation.railway.trains).id
    orders = [
        events.Hold(**about, station=here, until=now + rng.choice((300, 1500))),
        events.FixTrack(**about, station=here, track=track),
        events.Precedence(**about, other=other, other_date=DATE, section=(here, onward)),
        events.Priority(**about, weight=rng.choice((10, 0, 0.3))),
        events.SetObjective(id=name, time=now, objective=rng.choice(list(OBJECTIVES))),
    ]
    orders += [events.Withdraw(id=name, time=now, order=order.id) for order in situation.orders[:1]]
    return rng.choice(orders)


def _lie(rng, situation, run, now):
    network = situation.railway.network
    if chance(rng, 0.25):
        one, other = (network.by_id[call.station] for call in rng.choice(list(pairwise(run.calls))))
        part = rng.choice((0.5, 0, 0.1, 0.9))
        lat, lon = one.lat + part * (other.lat - one.lat), one.lon + part * (other.lon - one.lon)
        return events.Sighting(**_about(run, now), lat=lat, lon=lon)
    return events.Position(
        **_about(run, now + rng.choice((0, 0, -30, -900, 20))),
        station=rng.choice(run.calls).station,
        event=rng.choice(("departure", "arrival")),
        track=rng.choice((None, None, "1", "2", "9")),
        withdrawn=chance(rng, 0.1),
    )


def obedient_reports(revision, until):
    """What trains that keep to a plan would report, in order of time."""
    reports = [
        events.Position(
            **_about(train.run, time), station=call.station, event=event, track=call.track, call=index
        )
        for train in revision.trains.values()
        for index, call in enumerate(train.calls)
        for event, time, basis in (
            ("arrival", call.arrival, call.arrival_basis),
            ("departure", call.departure, call.departure_basis),
        )
        if time is not None and basis == "forecast" and time <= until
    ]
    return sorted(reports, key=lambda report: report.time)
