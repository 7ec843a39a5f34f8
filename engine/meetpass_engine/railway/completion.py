"""Fills in what a train's rows leave out: stations passed, missing times, minimum running and dwell times."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.network import Network, Section
from meetpass_engine.railway.timetable import DAY_S, Call, RunCall, Train

MAX_RUN_S = 7 * DAY_S
_DETOUR = 2
"""A train that calls with no time to change ends goes on, unless that way is this much longer than back."""


def complete_calls(network: Network, train: Train) -> tuple[RunCall, ...]:
    """Every station of the train's route, with times of day."""
    if len(train.calls) < 2:
        raise InputError("a train needs at least two calls")
    rows = [_checked(network, row) for row in train.calls]
    if rows[0].arrival_s is None and rows[0].departure_s is None:
        raise InputError(f"its first call, at {rows[0].station}, needs a departure time")
    route = _with_passes(network, rows)
    sections = [network.neighbours[one.station][other.station] for (one, _), (other, _) in pairwise(route)]
    calls = [row for row, _ in route]
    speed_kmh = train.speed_kmh or network.category(train.category).speed_kmh
    fastest_s = [
        _run_at(section, speed_kmh) if given is None and speed_kmh else given
        for given, section in zip(_given_runs(route, sections), sections, strict=True)
    ]
    turns = set(reversals([row.station for row in calls]))
    dwells_s = [_dwell(network, train, row) for row in calls]
    for index in turns:
        rules = network.rules_at(train.category, network.by_id[calls[index].station])
        dwells_s[index] = max(dwells_s[index], rules.reverse_s)
    times = _times(network, train, calls, sections, fastest_s, dwells_s)
    completed: list[RunCall] = []
    for index, ((row, listed), (arrival, departure)) in enumerate(zip(route, times, strict=True)):
        min_run_s = 0
        if index:
            known = fastest_s[index - 1]
            scheduled_s = arrival - completed[-1].last
            min_run_s = (
                _default_run(network, train, sections[index - 1], scheduled_s) if known is None else known
            )
        completed.append(
            RunCall(
                row.station,
                None if index == 0 and (row.arrival_s is None or row.departure_s is None) else arrival,
                None
                if row is calls[-1] and (row.arrival_s is None or row.departure_s is None)
                else departure,
                "operational" if row.stop == "pass" and index in turns else row.stop,
                min_run_s,
                max(row.min_dwell_s or 0, min(dwells_s[index], departure - arrival)),
                row.track,
                listed,
                row.stop_id,
                row.sequence,
            )
        )
    if completed[-1].last - completed[0].first > MAX_RUN_S:
        raise InputError(f"it runs for more than {MAX_RUN_S // DAY_S} days")
    _check_passable(network, train, completed)
    return tuple(completed)


def reversals(stations: Sequence[str]) -> list[int]:
    """The places on a route at which a train leaves by the section that it came in on."""
    return [index for index in range(1, len(stations) - 1) if stations[index - 1] == stations[index + 1]]


def _checked(network: Network, row: Call) -> Call:
    station = network.station(row.station)
    if row.track is not None and row.track not in (tracks := [track.id for track in station.tracks]):
        raise InputError(f"{station.id} has no track {row.track!r}{suggestion(row.track, tracks)}")
    stands = row.min_dwell_s or (
        None not in (row.arrival_s, row.departure_s) and row.arrival_s != row.departure_s
    )
    stop = "operational" if row.stop == "pass" and stands else row.stop
    return (
        row if (station.id, stop) == (row.station, row.stop) else replace(row, station=station.id, stop=stop)
    )


def _with_passes(network: Network, rows: Sequence[Call]) -> list[tuple[Call, bool]]:
    """Each call, and whether it has a row."""
    route = [(rows[0], True)]
    for index, (before, row) in enumerate(pairwise(rows), 1):
        if before.station == row.station:
            raise InputError(f"it calls at {row.station} twice in a row")
        if row.station not in network.neighbours[before.station]:
            behind = route[-2][0].station if index > 1 else None
            ahead = rows[index + 1].station if index + 1 < len(rows) else None
            passed = _way_on(network, (before, behind), (row, ahead))[1:-1]
            route += [(Call(station, stop="pass"), False) for station in passed]
        route.append((row, True))
    return route


def _way_on(network: Network, *ends: tuple[Call, str | None]) -> tuple[str, ...]:
    """The shortest way between two rows that does not turn the train where it has no time to change ends.

    Each row comes with the station on its far side. Where there is no such way, it is the shortest of all.
    """
    origin, destination = (row.station for row, _ in ends)
    shortest = network.route(origin, destination)
    hurried = [
        (row, section)
        for row, beyond in ends
        if (section := network.neighbours[row.station].get(beyond or "")) and _has_no_dwell(row)
    ]
    used = [network.neighbours[one][other] for one, other in pairwise(shortest)]
    if not (turning := [row for row, section in hurried if section in used]):
        return shortest
    try:
        onward = network.route(origin, destination, [section for _, section in hurried])
    except InputError:
        return shortest
    onward_km = sum(network.neighbours[one][other].length_km or 1 for one, other in pairwise(onward))
    is_near = onward_km <= _DETOUR * sum(section.length_km or 1 for section in used)
    return onward if is_near or any(row.stop == "pass" for row in turning) else shortest


def _has_no_dwell(row: Call) -> bool:
    times = {row.arrival_s, row.departure_s} - {None}
    return row.stop == "pass" or (len(times) == 1 and not row.min_dwell_s)


def _split(total_s: int, weights: Sequence[float]) -> list[int]:
    """Whole shares that add up to the total."""
    if not any(weights):
        weights = [1.0] * len(weights)
    sums = list(accumulate(weights, initial=0.0))
    marks = [round(total_s * part / sums[-1]) for part in sums]
    return [after - before for before, after in pairwise(marks)]


def _lengths(sections: Sequence[Section]) -> list[float]:
    known = [section.length_km for section in sections if section.length_km]
    usual = sum(known) / len(known) if known else 1.0
    return [section.length_km or usual for section in sections]


def _given_runs(route: Sequence[tuple[Call, bool]], sections: Sequence[Section]) -> list[int | None]:
    """Each row's `min_run_s`, shared among the sections that lead to it."""
    if all(row.min_run_s is None for row, _ in route):
        return [None] * len(sections)
    runs: list[int | None] = []
    for index, (row, listed) in enumerate(route):
        if listed and index:
            span = sections[len(runs) : index]
            runs += [None] * len(span) if row.min_run_s is None else _split(row.min_run_s, _lengths(span))
    return runs


def _run_at(section: Section, speed_kmh: float | None) -> int | None:
    speeds = [speed for speed in (speed_kmh, section.speed_kmh) if speed]
    return round(3600 * section.length_km / min(speeds)) if speeds and section.length_km is not None else None


def _default_run(network: Network, train: Train, section: Section, scheduled_s: int) -> int:
    margin = network.rules_at(train.category, section).recovery_margin
    run_s = round(scheduled_s / (1 + margin))
    return max(run_s, _run_at(section, None) or 0) if section.speed_kmh else run_s


def _dwell(network: Network, train: Train, row: Call) -> int:
    if row.min_dwell_s is not None:
        return row.min_dwell_s
    return (
        network.rules_at(train.category, network.by_id[row.station]).min_dwell_s
        if row.stop == "passenger"
        else 0
    )


def _times(
    network: Network,
    train: Train,
    calls: Sequence[Call],
    sections: Sequence[Section],
    fastest_s: Sequence[int | None],
    dwells_s: Sequence[int],
) -> list[tuple[int, int]]:
    """Arrival and departure at each call: given, spread between two given times, or run on from the last."""
    times: list[tuple[int, int]] = []
    for index, row in enumerate(calls):
        arrival = row.arrival_s if row.arrival_s is not None else row.departure_s
        if arrival is None:
            continue
        departure = row.departure_s if row.departure_s is not None else arrival
        if departure < arrival:
            raise InputError(f"it leaves {row.station} before it arrives there")
        begin = len(times) - 1
        if times and arrival < times[-1][1]:
            raise InputError(f"it reaches {row.station} before it leaves {calls[begin].station}")
        if times and begin + 1 < index:
            spare_s = arrival - times[-1][1]
            dwells = dwells_s[begin + 1 : index]
            if sum(dwells) > spare_s:
                dwells = [0] * len(dwells)
            known = [run for run in fastest_s[begin:index] if run is not None]
            weights = known if len(known) == index - begin else _lengths(sections[begin:index])
            _extend(times, _split(spare_s - sum(dwells), weights), dwells)
        times.append((arrival, departure))
    begin = len(times) - 1
    runs = []
    for section, fastest in zip(sections[begin:], fastest_s[begin:], strict=True):
        run_s = fastest if fastest is not None else _run_at(section, None)
        if run_s is None:
            raise InputError(
                f"it has no running time over {section.name}: give an arrival time, a min_run_s, "
                "or the section's length_km and a speed_kmh"
            )
        runs.append(round(run_s * (1 + network.rules_at(train.category, section).recovery_margin)))
    _extend(times, runs, dwells_s[begin + 1 :])
    return times


def _extend(times: list[tuple[int, int]], runs_s: Sequence[int], dwells_s: Sequence[int]) -> None:
    for run_s, dwell_s in zip(runs_s, dwells_s, strict=False):
        arrival = times[-1][1] + run_s
        times.append((arrival, arrival + dwell_s))


def _check_passable(network: Network, train: Train, calls: Sequence[RunCall]) -> None:
    """Some choice of tracks must take the train through, given its length and the forbidden moves."""
    length_m = train.length_m or network.category(train.category).length_m
    if not length_m and not any(network.by_id[call.station].forbidden for call in calls):
        return
    lines: Sequence[int] = ()
    for index, call in enumerate(calls):
        station = network.by_id[call.station]
        stands = call.last > call.first or call.min_dwell_s > 0
        tracks = [
            track.id
            for track in station.tracks
            if not (stands and track.is_too_short(length_m))
            and (not index or any(station.allows(track.id, calls[index - 1].station, n, "in") for n in lines))
        ]
        if index + 1 < len(calls):
            onward = calls[index + 1].station
            lines = [
                line
                for line in network.neighbours[call.station][onward].lines_from(call.station)
                if any(station.allows(track, onward, line, "out") for track in tracks)
            ]
        if not tracks or not lines:
            raise InputError(f"no track at {call.station} is long enough for it and open to its route")
