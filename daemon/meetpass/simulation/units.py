"""Trains that stand on one station track as one unit: those of a turnaround, a join or a division."""

from meetpass.simulation.trains import Spot, Stay

Unit = tuple[Stay, ...]
"""Stays that share a track, from the first one's beginning to the last one's end."""


def unit_of(stay: Stay) -> Unit:
    """The stay itself, and then all that are coupled to it, directly or through another."""
    unit = [stay]
    for member in unit:
        for tie in member.train.ties:
            if member in (tie.giver, tie.taker) and tie.couples:
                unit += [other for other in (tie.giver, tie.taker) if other not in unit]
    return tuple(unit)


def track_of(unit: Unit) -> Spot | None:
    """Where the unit stands. None before any of its trains has come."""
    return next((stay.train.spots[stay.place] for stay in unit if stay.has_begun), None)


def holders(track: Spot) -> list[Stay]:
    """The trains on a station track, and those for which a unit is waiting there."""
    unit = unit_of(track.last_stay) if track.last_stay else ()
    standing = [Stay(train, train.place) for train in track.occupants]
    return standing + [stay for stay in unit if not stay.has_begun]


def arrivals(unit: Unit) -> Unit:
    """The stays of the trains that come in off a line. Any other train of the unit is formed from these."""
    return tuple(stay for stay in unit if stay.place)


def is_formed(unit: Unit) -> bool:
    """Whether every train that is to come in has come."""
    return all(stay.has_begun for stay in arrivals(unit))
