"""Puts the trains that share a station or section on its tracks and in its blocks, as the facts allow."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.problem.model import Use
from meetpass_engine.railway.network import Network, Section, Station
from meetpass_engine.railway.numbering import call_of
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.layout import Layout, Site
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Stand


class Occupant(NamedTuple):
    """A train at a station or on a section."""

    state: TrainState
    published: RevisedCall | None
    """Its present call, or the one that it left last, as published."""
    stayed: bool
    """It was here in the published plan too."""
    tracks: frozenset[str] | None = None
    """Where it holds a track for others: those that serve them all."""

    @property
    def entered(self) -> int:
        return self.state.past[self.state.place].time


class Placement(NamedTuple):
    """The track or the block that a train is taken to be on."""

    stand: Stand
    warning: str | None = None
    """Set where there is no room, so that the place has to be waived."""


class Placed(NamedTuple):
    """An occupant with its placement."""

    occupant: Occupant
    placement: Placement
    rivals: Sequence[Occupant] = ()
    """Where there is no room: those that have taken it."""


def place_all(layout: Layout, site: Site, occupants: Sequence[Occupant], now: int) -> Iterator[Placed]:
    by_entry = sorted(occupants, key=lambda one: (one.entered, one.state.run.key))
    if isinstance(site, Station):
        return _kept_apart(layout, site, _at_station(layout.network, site, by_entry))
    return _kept_apart(layout, site, _on_section(site, by_entry, now))


def _at_station(network: Network, station: Station, occupants: Sequence[Occupant]) -> Iterator[Placed]:
    def reported(one: Occupant) -> str | None:
        return reported_track(network, one.state.facts, call_of(one.state.place))

    taken: dict[str, Occupant] = {}
    unplaced, ids = [], [track.id for track in station.tracks]
    for one in sorted(occupants, key=lambda one: (reported(one) is None, not one.stayed)):
        track = reported(one) or (one.published.track if one.published else None)
        if track is not None and track not in taken and track in (one.tracks or ids):
            taken[track] = one
            yield Placed(one, Placement(Stand(track)))
        else:
            unplaced.append(one)
    for one in unplaced:
        choices = [track] if (track := reported(one)) else _tracks_by_merit(network, station, one.state)
        choices = [choice for choice in choices if choice in (one.tracks or ids)]
        if free := next((track for track in choices if track not in taken), None):
            taken[free] = one
            yield Placed(one, Placement(Stand(free)))
        else:
            where = f"on track {track} at {station.id}" if track else f"at {station.id}"
            rivals = [taken[track] for track in choices]
            yield Placed(one, Placement(Stand(choices[0]), _no_room([*rivals, one], where)), rivals)


def _tracks_by_merit(network: Network, station: Station, state: TrainState) -> list[str]:
    run, call = state.run, call_of(state.place)
    onward = run.calls[call + 1].station if call + 1 < len(run.calls) else None
    lines = network.neighbours[station.id][onward].lines_from(station.id) if onward else ()
    ranked = sorted(
        station.tracks,
        key=lambda track: (
            onward is not None and not any(station.allows(track.id, onward, line, "out") for line in lines),
            track.id != state.facts.track_at(call),
            track.is_too_short(run.length_m),
            track.platform != state.serves(call),
        ),
    )
    return [track.id for track in ranked]


def _on_section(section: Section, occupants: Sequence[Occupant], now: int) -> Iterator[Placed]:
    def origin(one: Occupant) -> str:
        return one.state.run.calls[call_of(one.state.place)].station

    lines: dict[int, list[Occupant]] = {}
    for one in sorted(occupants, key=lambda one: not one.stayed):
        # A train that is to overtake another, or to be overtaken, has to be on another line.
        own = section.lines_from(origin(one))
        choices = sorted(
            own, key=lambda line: any(_catch_up(section, one, other) for other in lines.get(line, ()))
        )
        if one.published and one.published.line and one.published.line <= section.tracks:
            choices.insert(0, one.published.line)
        for line in choices:
            there = lines.setdefault(line, [])
            if len(there) < section.blocks and all(origin(other) == origin(one) for other in there):
                there.append(one)
                break
        else:
            rivals = [other for line in dict.fromkeys(choices) for other in lines[line]]
            stand = Stand(choices[0], _block_reached(section, one, now))
            yield Placed(one, Placement(stand, _no_room([*rivals, one], f"on {section.name}")), rivals)
    for line, there in lines.items():
        ahead = section.blocks
        for position, one in enumerate(sorted(there, key=occupants.index)):
            behind = len(there) - 1 - position
            ahead = min(ahead - 1, max(behind, _block_reached(section, one, now)))
            yield Placed(one, Placement(Stand(line, ahead)))


def _catch_up(section: Section, one: Occupant, other: Occupant) -> bool:
    """Whether, on one line, the later of two trains would be held up by the earlier."""
    ahead, behind = (train.state for train in sorted((one, other), key=lambda train: train.entered))
    last_block_s = behind.min_stay_s(behind.place) // section.blocks
    return ahead.unimpeded[ahead.place + 1] + last_block_s > behind.unimpeded[behind.place + 1]


def _kept_apart(layout: Layout, site: Site, placed: Iterable[Placed]) -> Iterator[Placed]:
    """Two trains can be in one place already, though a separation or their lengths forbid it."""
    holders: dict[Use, str] = {}
    for one in sorted(placed, key=lambda one: (one.occupant.entered, one.occupant.state.run.key)):
        run, (stand, warning) = one.occupant.state.run, one.placement
        if isinstance(site, Station):
            uses, fault = (
                layout.overhanging(run.length_m, site, stand.lane),
                f"are both too long for {site.id}",
            )
        else:
            uses, fault = layout.separated(run.key.train, site), f"are not kept apart on {site.name}"
        if warning:
            yield one
        elif other := next(filter(None, map(holders.get, uses)), None):
            yield Placed(one.occupant, Placement(stand, f"{other} and {run.key.train} {fault}"))
        else:
            holders.update(dict.fromkeys(uses, run.key.train))
            yield one


def _block_reached(section: Section, one: Occupant, now: int) -> int:
    state = one.state
    if one.stayed and one.published and state.share is None:
        return min(section.blocks - 1, sum(entry <= now for entry in one.published.block_entries))
    run_s = max(1, state.min_stay_s(state.place))
    behind_s = run_s - (state.leaves_at(run_s) - now)
    return max(0, min(section.blocks - 1, section.blocks * behind_s // run_s))


def _no_room(occupants: Sequence[Occupant], where: str) -> str:
    *others, last = (one.state.run.key.train for one in occupants)
    return (
        f"{', '.join(others)} and {last} are {where} at once, and the network has no room for that; "
        "a report may be missing, or the network file wrong"
    )
