"""A train's calls in the revised timetable: what has happened, continued along its planned route."""

from collections.abc import Sequence

from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.numbering import OUTSIDE, arrival_at, call_of, departure_from
from meetpass_engine.railway.revision import Basis, RevisedCall
from meetpass_engine.translate.state import Past, TrainState
from meetpass_engine.translate.terms import Stand

Calls = Sequence[RevisedCall]

_UNKNOWN: tuple[None, Basis] = (None, "forecast")


def reported_track(network: Network, facts: RunFacts, call: int) -> str | None:
    return facts.reported_track(network.by_id[facts.run.calls[call].station], call)


def calls_without_forecast(
    network: Network, facts: RunFacts, state: TrainState | None, published: Calls | None
) -> list[RevisedCall]:
    """The calls of a train that is not planned. A cancelled run has no state."""
    return [_past_call(network, facts, state, published, index) for index in range(len(facts.run.calls))]


def past_calls(
    network: Network, state: TrainState, stand: Stand | None, published: Calls | None, now: int
) -> list[RevisedCall | None]:
    """The calls that are behind a train, or cancelled, and the one where it is. None for the rest."""
    here, span = call_of(state.place), state.facts.span
    calls = [
        None if index > here and index in span else _past_call(network, state.facts, state, published, index)
        for index in range(len(state.run.calls))
    ]
    if stand and (call := calls[here]):
        if state.place == arrival_at(here):
            calls[here] = call._replace(track=str(stand.lane))
        else:
            entries = _block_entries(state, stand.block, published[here] if published else None, now)
            calls[here] = call._replace(line=int(stand.lane), block_entries=entries)
    return calls


def _past_call(
    network: Network, facts: RunFacts, state: TrainState | None, published: Calls | None, index: int
) -> RevisedCall:
    call, span, place = facts.run.calls[index], facts.span, state.place if state else OUTSIDE
    past = state.past if state else {n: Past(report.time, "actual") for n, report in facts.reported.items()}
    arrival, departure = past.get(arrival_at(index), _UNKNOWN), past.get(departure_from(index), _UNKNOWN)
    if (
        state
        and arrival_at(index) == state.first
        and not state.has_first_arrival
        and arrival[1] == "estimated"
    ):
        arrival = _UNKNOWN
    before = published[index] if published else None
    track, line, skipped = None, None, index in facts.skipped
    if arrival_at(index) <= place and index in span:
        track = reported_track(network, facts, index) or (before.track if before else None)
        track = track or facts.track_at(index)
    if departure_from(index) <= place and index + 1 in span:
        line = before.line if before else None
        if line is None:
            section = network.neighbours[call.station][facts.run.calls[index + 1].station]
            lines = section.lines_from(call.station)
            line = lines[0] if len(lines) == 1 else None
    return RevisedCall(
        call.station,
        track,
        arrival[0],
        departure[0],
        call.arrival,
        call.departure,
        "pass" if skipped else call.stop,
        arrival[1],
        departure[1],
        skipped or index not in span,
        line,
    )


def _block_entries(state: TrainState, block: int, before: RevisedCall | None, now: int) -> tuple[int, ...]:
    """When the train entered the blocks up to its present one: as published, or else as it departed."""
    departed = min(now, state.past[state.place].time)
    entries = before.block_entries[:block] if before else ()
    fits = len(entries) == block and all(departed <= time <= now for time in entries)
    return entries if fits else (departed,) * block
