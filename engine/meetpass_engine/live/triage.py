"""Finds the trains whose plan is out of date, files those with nothing to plan, and opens the rest."""

from collections.abc import Iterator

from meetpass_engine.live.board import Board, Entry
from meetpass_engine.live.bonds import bonds_of
from meetpass_engine.live.displacement import Visit, displaced, passages
from meetpass_engine.live.placement import Occupant, location_of, place_all
from meetpass_engine.live.reasons import cancellation_cause
from meetpass_engine.live.workspace import Workspace
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, TrainStatus
from meetpass_engine.railway.timetable import DAY_S, Run, RunKey, local
from meetpass_engine.translate.calls import past_calls
from meetpass_engine.translate.graph import Terms
from meetpass_engine.translate.holdings import past_holdings
from meetpass_engine.translate.objectives import score
from meetpass_engine.translate.outlook import Outlook

_LONG_STOP_S = 900


def open_outdated(work: Workspace) -> None:
    keys = more = sorted(set(_outdated(work, work.base) if work.base else _in_horizon(work)))
    while more:
        _open(work, more)
        more = _place(work, keys)
        keys = keys + more


def _open(work: Workspace, keys: list[RunKey]) -> None:
    for key in keys:
        work.take_out(key)
        work.pending.pop(key, None)
        if run := work.situation.run(key):
            _sort_out(work, run)
    for key in work.waiting_for(key for key in keys if key not in work.open):
        work.reopen(key)
    for entry in [work.entries[key] for key in keys if key in work.entries]:
        if entry.train.status == "finished":
            for key in _kept_waiting_by(work, entry):
                work.reopen(key)


def _kept_waiting_by(work: Workspace, entry: Entry) -> list[RunKey]:
    """The trains that owe a gap or a connection to a train that has just finished."""
    keys = [holding.key for holding in work.occupancy.in_the_way(entry.holdings)]
    return keys + [bond.lag.second for bond in bonds_of(work, entry.train.run)]


def file_idle(
    work: Workspace, facts: RunFacts, outlook: Outlook | None, status: TrainStatus, warning: str = ""
) -> None:
    """Files a train that has no forecast, unless it has been over for long enough to leave the plan."""
    run, options = facts.run, work.options
    if outlook is None:
        over_at = max(run.end, facts.cancellation.time if facts.cancellation else 0)
    elif outlook.finished:
        over_at = outlook.past[outlook.place].time
    else:
        late_s = max(0, outlook.due - outlook.planned(outlook.events[0]))
        over_at = max(run.end + late_s, facts.heard_at or 0) + options.stale_s
    work.open.pop(run.key, None)
    review_at = over_at + max(options.linger_s, work.layout.longest_gap_s if status == "finished" else 0)
    if review_at < work.now:
        return
    calls = past_calls(work.network, facts, outlook, None, work.published(run), work.now)
    train = RevisedTrain(
        run,
        status,
        tuple(calls),
        facts.weight,
        warnings=(warning,) if warning else (),
        origin=cancellation_cause(facts),
    )
    finished = outlook if outlook and outlook.finished else None
    work.put(
        Entry(
            train,
            work.now,
            review_at,
            place=outlook.place if outlook else -1,
            holdings=tuple(past_holdings(work.layout, finished, Terms(), calls, work.now))
            if finished
            else (),
            score=score(finished, calls) if finished else None,
            inferences=outlook.inferences if outlook else (),
            heard_at=facts.heard_at,
            overdue_s=options.stale_s if status == "stale" else 0,
        )
    )


def _in_horizon(work: Workspace) -> Iterator[RunKey]:
    options = work.options
    since = work.now - options.stale_s - options.linger_s
    yield from (run.key for run in work.situation.railway.runs_between(since, work.now + options.horizon_s))
    yield from work.situation.facts
    yield from work.before


def _outdated(work: Workspace, base: Board) -> Iterator[RunKey]:
    now = work.now
    yield from differing(base.situation.facts, work.situation.facts)
    yield from work.ahead
    horizon = now + work.options.horizon_s
    reached = max(base.now + work.options.horizon_s, now - 2 * DAY_S)
    entering = work.situation.railway.runs_starting(reached, horizon)
    yield from (run.key for run in entering if run.key not in base.entries)
    yield from [key for key, start in base.pending.items() if start <= horizon]
    yield from base.digest.to_review(now)
    if work.objective != base.objective:
        yield from (key for key, entry in base.entries.items() if entry.movable)
    for where, notice in work.notices.differences(base.notices):
        # A restriction that has ended still slows a train that entered under it.
        if notice.end is None or notice.end > now or isinstance(notice, Restriction):
            yield from (
                key for key, entry in base.entries.items() if _exposed(entry, where, notice.start, notice.end)
            )


def _exposed(entry: Entry, where: Station | Section, start: int, end: int | None) -> bool:
    """Whether a train could be at a place, or be waiting to get there, within a span of time."""
    if entry.train.status == "blocked":
        return True
    if not entry.movable:
        return False
    calls = entry.train.calls
    ends = {where.start, where.end} if isinstance(where, Section) else {where.id}
    for index in range(max(0, entry.place // 2), len(calls)):
        span = calls[index : index + len(ends)]
        if span[0].station in ends and {call.station for call in span} == ends:
            times = [time for call in span for time in _times(call) if time is not None]
            if start <= max(times) and (end is None or min(times) <= end):
                return True
    return False


def _times(call: RevisedCall) -> tuple[int | None, ...]:
    return call.arrival, call.departure, call.planned_arrival, call.planned_departure


def _sort_out(work: Workspace, run: Run) -> None:
    facts = work.situation.facts_of(run)
    outlook = work.outlook(run) if facts.span else None
    start = min(run.start, outlook.alone[outlook.first]) if outlook else run.start
    if start > work.time_for(run.key) + work.options.horizon_s and not (outlook and outlook.started):
        work.pending[run.key] = start
    elif outlook is None:
        file_idle(work, facts, None, "cancelled")
    elif outlook.finished:
        file_idle(work, facts, outlook, "finished")
    elif _is_stale(work, outlook):
        file_idle(work, facts, outlook, "stale", _silence(work, outlook))
    else:
        work.open[run.key] = outlook


def _is_stale(work: Workspace, outlook: Outlook) -> bool:
    """Reports get lost, so a train that may be at a long stop is awaited until it should have left."""
    if work.overdue_s(outlook) < work.options.stale_s:
        return False
    floor, now = outlook.floor, work.time_for(outlook.run.key)
    return not any(
        event % 2 and floor[event] - floor[event - 1] >= _LONG_STOP_S and now < floor[event] + _LONG_STOP_S
        for event in outlook.events[1:3]
    )


def _silence(work: Workspace, outlook: Outlook) -> str:
    heard_at, train = outlook.facts.heard_at, outlook.run.key.train
    if heard_at is None:
        return f"{train} is stale: it is long overdue and has never been reported, so it is not planned"
    since = local(heard_at, work.network.timezone).strftime("%H:%M")
    return f"{train} is stale: it is long overdue and was last heard of at {since}, so it is not planned"


def _place(work: Workspace, keys: list[RunKey]) -> list[RunKey]:
    """Places the trains anew wherever one has come or gone, and opens those that this moves.

    Gives those that are now taken to have gone on. They have to be opened again, and all to be placed again.
    """
    occupants: dict[Station | Section, list[Outlook]] = {}
    for key in keys:
        if work.base and key in work.before and (left := work.before[key].location):
            occupants.setdefault(left, [])
    passed: dict[Station | Section, list[Visit]] = {}
    for key, outlook in work.open.items():
        if location := location_of(work.network, outlook):
            occupants.setdefault(location, []).append(outlook)
        for behind, visit in (
            passages(work.network, outlook, work.before[key].place) if key in work.before else ()
        ):
            occupants.setdefault(behind, [])
            passed.setdefault(behind, []).append(visit)
    for location, there in occupants.items():
        for key in sorted(work.base.digest.occupants.get(location, ())) if work.base else ():
            entry = work.entries.get(key)
            if entry and entry.location and (outlook := work.outlook(entry.train.run)).place == entry.place:
                there.append(outlook)
    moved_on = []
    for location, there in occupants.items():
        found = list(place_all(work.network, location, [_occupant(work, one) for one in there], work.now))
        if gone := displaced(location, found, passed.get(location, ()), work.now):
            work.infer(*gone)
            moved_on.append(gone[0].run.key)
            continue
        for one, placement, _ in found:
            key = one.outlook.run.key
            work.placements[key] = placement
            if key in work.entries and work.standing(work.entries[key]) != placement:
                work.reopen(key)
    return moved_on


def _occupant(work: Workspace, outlook: Outlook) -> Occupant:
    calls, old = work.published(outlook.run), work.before.get(outlook.run.key)
    stayed = old is not None and old.place == outlook.place and outlook.place not in old.train.waived
    return Occupant(outlook, calls[outlook.place // 2] if calls else None, stayed)
