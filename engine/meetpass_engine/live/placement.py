"""Puts the trains that share a station or section on its tracks and in its blocks, as the facts allow."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.railway.network import Network, Section, Station
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import Run
from meetpass_engine.translate.calls import reported_track
from meetpass_engine.translate.graph import Stand
from meetpass_engine.translate.outlook import Outlook


class Occupant(NamedTuple):
    outlook: Outlook
    published: RevisedCall | None
    """Its present call, or the one that it left last, as published."""
    stayed: bool
    """It was here in the published plan too."""

    @property
    def entered(self) -> int:
        return self.outlook.past[self.outlook.place].time


class Placement(NamedTuple):
    stand: Stand
    warning: str | None = None
    """Set where there is no room, so that the place has to be waived."""


class Placed(NamedTuple):
    occupant: Occupant
    placement: Placement
    rivals: Sequence[Occupant] = ()
    """Where there is no room: those that have taken it."""


def location_of(network: Network, outlook: Outlook) -> Station | Section | None:
    if not outlook.started or outlook.finished:
        return None
    return location_at(network, outlook.run, outlook.place)


def location_at(network: Network, run: Run, place: int) -> Station | Section:
    calls, call = run.calls, place // 2
    if place % 2:
        return network.neighbours[calls[call].station][calls[call + 1].station]
    return network.by_id[calls[call].station]


def published_block(call: RevisedCall, now: int) -> int:
    return sum(entry <= now for entry in call.block_entries)


def place_all(
    network: Network, location: Station | Section, occupants: Sequence[Occupant], now: int
) -> Iterator[Placed]:
    by_entry = sorted(occupants, key=lambda one: (one.entered, one.outlook.run.key))
    if isinstance(location, Station):
        return _at_station(network, location, by_entry)
    return _on_section(location, by_entry, now)


def _at_station(network: Network, station: Station, occupants: Sequence[Occupant]) -> Iterator[Placed]:
    def reported(one: Occupant) -> str | None:
        return reported_track(network, one.outlook.facts, one.outlook.place // 2)

    taken: dict[str, Occupant] = {}
    unplaced = []
    for one in sorted(occupants, key=lambda one: (reported(one) is None, not one.stayed)):
        track = reported(one) or (one.published.track if one.published else None)
        if track is not None and track not in taken and any(track == known.id for known in station.tracks):
            taken[track] = one
            yield Placed(one, Placement(Stand(track)))
        else:
            unplaced.append(one)
    for one in unplaced:
        choices = [track] if (track := reported(one)) else _tracks_by_merit(network, station, one.outlook)
        if free := next((track for track in choices if track not in taken), None):
            taken[free] = one
            yield Placed(one, Placement(Stand(free)))
        else:
            where = f"on track {track} at {station.id}" if track else f"at {station.id}"
            rivals = [taken[track] for track in choices]
            yield Placed(one, Placement(Stand(choices[0]), _no_room([*rivals, one], where)), rivals)


def _tracks_by_merit(network: Network, station: Station, outlook: Outlook) -> list[str]:
    run, call = outlook.run, outlook.place // 2
    onward = run.calls[call + 1].station if call + 1 < len(run.calls) else None
    lines = network.neighbours[station.id][onward].lines_from(station.id) if onward else ()
    ranked = sorted(
        station.tracks,
        key=lambda track: (
            onward is not None and not any(station.allows(track.id, onward, line, "out") for line in lines),
            track.id != run.calls[call].track,
            bool(run.length_m and track.length_m and run.length_m > track.length_m),
            track.platform != outlook.serves(call),
        ),
    )
    return [track.id for track in ranked]


def _on_section(section: Section, occupants: Sequence[Occupant], now: int) -> Iterator[Placed]:
    def origin(one: Occupant) -> str:
        return one.outlook.run.calls[one.outlook.place // 2].station

    lines: dict[int, list[Occupant]] = {}
    for one in sorted(occupants, key=lambda one: not one.stayed):
        choices = list(section.lines_from(origin(one)))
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


def _block_reached(section: Section, one: Occupant, now: int) -> int:
    outlook = one.outlook
    if one.stayed and one.published and outlook.share is None:
        return min(section.blocks - 1, published_block(one.published, now))
    run_s = max(1, outlook.min_stay_s(outlook.place))
    behind_s = run_s - (outlook.leaves_at(run_s) - now)
    return max(0, min(section.blocks - 1, section.blocks * behind_s // run_s))


def _no_room(occupants: Sequence[Occupant], where: str) -> str:
    *others, last = (one.outlook.run.key.train for one in occupants)
    return (
        f"{', '.join(others)} and {last} are {where} at once, and the network has no room for that; "
        "a report may be missing, or the network file wrong"
    )
