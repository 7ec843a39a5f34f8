"""How a run's events and places are numbered.

    call     0           1           2
    event    0   1       2   3       4   5       arrival, departure, arrival, ...
    place    0       1   2       3   4           station, section, station, ...

Event n takes the train into place n, so the two share their numbers.
"""

OUTSIDE = -1
"""The place of a train that has not started, or has left."""


def arrival_at(call: int) -> int:
    """The arrival at a call, and so the place of its station."""
    return 2 * call


def departure_from(call: int) -> int:
    """The departure from a call, and so the place of the section after it."""
    return 2 * call + 1


def call_of(event: int) -> int:
    """The call of an event or a station. That of a section is the call before it."""
    return event // 2


def is_departure(event: int) -> bool:
    return event % 2 == 1


def is_section(place: int) -> bool:
    return place % 2 == 1
