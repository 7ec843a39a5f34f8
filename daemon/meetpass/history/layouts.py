"""The network and its closures, as a day's record keeps them."""

import datetime as dt
from collections.abc import Iterator
from itertools import pairwise

from meetpass.history.model import NO_END, Layout, Line, Notice
from meetpass_engine.formats.graph_lines import line_group, lines_with_overviews
from meetpass_engine.railway.events import Closure, Restriction
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Place


def layout_of(railway: Railway) -> Layout:
    network = railway.network
    return Layout(
        network.timezone.key,
        {station.id: (station.title, len(station.tracks)) for station in network.stations},
        tuple((section.start, section.end, section.tracks) for section in network.sections),
        tuple(
            Line(line.id, line.name, line_group(network, line), line.stations, line.distances_km)
            for line in lines_with_overviews(railway)
        ),
    )


def combined(earlier: Layout, later: Layout) -> Layout:
    """For a day on which the network changed: the later one, with what only the earlier had."""
    legs = {frozenset(leg) for line in later.lines for leg in pairwise(line.stations)}
    ids, sections = {line.id for line in later.lines}, later.lines_between()
    gone = (
        line._replace(id=f"{line.id}-earlier" if line.id in ids else line.id, group="Earlier that day")
        for line in earlier.lines
        if not legs.issuperset(map(frozenset, pairwise(line.stations)))
    )
    return later._replace(
        stations={**earlier.stations, **later.stations},
        sections=(*later.sections, *(one for one in earlier.sections if frozenset(one[:2]) not in sections)),
        lines=(*later.lines, *{line.id: line for line in gone}.values()),
    )


def possessions(network: Network, date: dt.date) -> Iterator[Notice]:
    """The closures that the network plans for a day and the days on either side, under the plan's ids."""
    dates = [date + dt.timedelta(days) for days in (-1, 0, 1)]
    for index, rule in enumerate(network.unavailable):
        place = network.located(rule.place)
        words = _place_words(network, place), "closed: planned"
        for start, end in sorted({rule.on(one, network.timezone) for one in dates}):
            yield Notice("closure", f"unavailable-{index}", _stations(place), place.track, start, end, *words)


def amended(notices: list[Notice], message: Closure | Restriction, network: Network) -> list[Notice]:
    """The notices after a message. It corrects or ends the last with its id."""
    is_closure = isinstance(message, Closure)
    name = ("closure" if is_closure else "restriction", message.id)
    last = next((notice for notice in reversed(notices) if notice[:2] == name), None)
    others = [notice for notice in notices if notice is not last]
    if (place := message.place) is None:
        was_in_force = last and last.start < message.time
        return [*others, last._replace(end=min(last.end, message.time))] if last and was_in_force else others
    if isinstance(message, Closure):
        state = f"closed: {message.cause}" if message.cause else "closed"
    else:
        state = f"slow: {message.speed_kmh:g} km/h" if message.speed_kmh else "slow"
    new = Notice(
        "closure" if is_closure else "restriction",
        message.id,
        _stations(place, message.via),
        place.track,
        message.start,
        NO_END if message.end is None else message.end,
        _place_words(network, place),
        state,
    )
    if (
        last
        and last.start < min(message.time, new.start)
        and (last.end <= message.time or message.time <= new.start)
    ):
        # What has been in force stays on record when its id is used again, or its start is moved up to now.
        others.append(last._replace(end=min(last.end, message.time, new.start)))
    return [*others, new]


def _stations(place: Place, via: tuple[str, ...] = ()) -> tuple[str, ...]:
    return (place.station,) if place.to is None else (place.station, *via, place.to)


def _place_words(network: Network, place: Place) -> str:
    name = "\u2013".join(network.by_id[end].title for end in (place.station, place.to) if end)
    return name if place.track is None else f"{name} {'line' if place.to else 'track'} {place.track}"
