"""Rolling stock that passes from one train to another stands on one track, which is held all the while."""

from collections.abc import Iterator
from typing import NamedTuple

from meetpass_engine.checking.claims import Visit
from meetpass_engine.checking.journey import Journey
from meetpass_engine.checking.linked import Links
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.pairing import Pairing, pairings, shared_tracks


class Findings(NamedTuple):
    violations: list[Violation]
    all_declared: bool
    """False where a plan leaves a unit's stay unsaid. Any train's change may then concern it."""


def shared_track_rules(links: Links, trains: set[str]) -> Findings:
    """Checks the shared tracks of some trains, and of those bound to them."""
    violations, all_declared = list[Violation](), True
    for taker in links.bound_to(trains):
        violations += _covered(links, taker)
        for pairing in pairings(links.situation, taker.run):
            giver = links.listed(pairing.giver.key)
            if not (pairing.taker.key == taker.key and giver and _must_share(links, pairing, giver, taker)):
                continue
            if not _is_held(links, pairing, giver, taker):
                all_declared = False
                violations += _intruders(links, pairing, giver, taker)
    return Findings(violations, all_declared)


def _holder(links: Links, journey: Journey, call: int) -> Visit | None:
    """The stay of the train that holds the track of a call for others too."""
    key, station = journey.train.calls[call].shares_with, journey.route.stations[call]
    if key is None:
        return next((one for one in _occupations(journey) if one.call == call), None)
    time = journey.times[2 * call] or journey.times[2 * call + 1] or 0
    others = filter(None, map(links.listed, links.situation.parts_of(key)))
    stays = (one for other in others for one in _occupations(other) if one.station is station)
    return min(stays, key=lambda stay: max(stay.start - time, time - stay.end), default=None)


def _occupations(journey: Journey) -> Iterator[Visit]:
    return (visit for visit in journey.visits_ahead if journey.train.calls[visit.call].occupation)


def _covered(links: Links, journey: Journey) -> Iterator[Violation]:
    """A train that counts on an occupation, its own or another's, is on that track and within its time."""
    for visit in journey.visits_ahead:
        call = journey.train.calls[visit.call]
        if call.occupation or call.shares_with:
            held = _holder(links, journey, visit.call)
            times = filter(None, (journey.forecast(2 * visit.call + event) for event in (0, 1)))
            if not (
                held and held.track == visit.track and all(held.start <= time <= held.end for time in times)
            ):
                yield journey.breach(
                    "shared-track", f"is at {visit.station.id} on a track that is not held for it"
                )


def _must_share(links: Links, pairing: Pairing, giver: Journey, taker: Journey) -> bool:
    """Not once the second train has left, or has turned up by itself, or if either call is unforeseen."""
    comes, leaves = 2 * pairing.giver_call, 2 * pairing.taker_call + 1
    if pairing.track_rule in giver.train.dropped | taker.train.dropped or taker.forecast(leaves) is None:
        return False
    has_own_unit = pairing.taker_call == taker.facts.span.start and taker.place >= 0 and giver.place < comes
    is_foreseen = giver.times[comes] is not None and giver.train.status != "stale"
    return is_foreseen and not has_own_unit and bool(shared_tracks(links.situation, pairing))


def _is_held(links: Links, pairing: Pairing, giver: Journey, taker: Journey) -> bool:
    """Whether one occupation covers both trains, or what is left of them."""
    coming, going = _holder(links, giver, pairing.giver_call), _holder(links, taker, pairing.taker_call)
    has_come = giver.place >= 2 * pairing.giver_call
    is_over = giver.place > 2 * pairing.giver_call or giver.train.status == "finished"
    return going is not None and going.entered >= has_come and (coming is going or (is_over and not coming))


def _intruders(links: Links, pairing: Pairing, giver: Journey, taker: Journey) -> Iterator[Violation]:
    """The trains that are to take the track on which a unit has come in, before it has left again."""
    spot = giver.route.stations[pairing.giver_call], giver.train.calls[pairing.giver_call].track
    since, until = giver.times[2 * pairing.giver_call] or 0, taker.times[2 * pairing.taker_call + 1] or 0
    for other in links.all():
        for visit in other.visits_ahead if other.holds_track and other not in (giver, taker) else ():
            is_own = other.train.calls[visit.call].shares_with or 2 * visit.call in other.train.waived
            if visit.spot == spot and not (visit.entered or is_own) and since < visit.start < until:
                where = f"track {visit.track} at {visit.station.id}"
                text = f"{other.name} takes {where}, where the unit of {giver.name} stands"
                yield Violation("shared-track", (giver.key, other.key), text)
