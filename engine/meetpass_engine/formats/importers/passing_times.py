"""Estimates when trains pass the stations for which no time is published."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from statistics import median_low

from meetpass_engine.formats.importers.draft import Draft
from meetpass_engine.formats.importers.source import Link, Stop, Tolerance, Trip, link

_FASTEST_SHARE = 0.7
"""Of a running time that is estimated by distance alone."""


def timed(draft: Draft, tolerance: Tolerance, done: Collection[Trip] = ()) -> list[Trip]:
    """Spreads untimed stops between the timed ones, and says how far each time may be off.

    The trips that are `done` stay as they are.
    """
    km = draft.graph.km
    at_limit_s = {
        section: math.ceil(3600 * km[section[0]][section[1]] / limit.value)
        for section, limit in draft.known.speed_kmh.items()
        if section[1] in km.get(section[0], ())
    }
    runs_s: dict[Link, list[int]] = defaultdict(list)
    legs: dict[Trip, list[_Leg]] = {}
    for trip in draft.trips:
        spans = [] if trip in done else _between_known_times(trip.stops)
        sections = (
            [link(stop.station, onward.station) for stop, onward in pairwise(trip.stops)] if spans else []
        )
        legs[trip] = [_Leg(trip.stops[a : b + 1], sections[a:b], km, at_limit_s) for a, b in spans]
        for leg in legs[trip]:
            for section, share_s in zip(leg.sections, leg.shares_s, strict=True):
                runs_s[section].append(share_s)
    usual_s = {section: median_low(runs) for section, runs in runs_s.items()}
    return [
        replace(
            trip,
            stops=(trip.stops[0], *(s for leg in own for s in leg.spread(usual_s, at_limit_s, tolerance))),
        )
        if own
        else trip
        for trip, own in legs.items()
    ]


def _between_known_times(stops: Sequence[Stop]) -> list[tuple[int, int]]:
    """A corridor's ends count as known, though they may be estimates."""
    known = [index for index, stop in enumerate(stops) if stop.timed or index in (0, len(stops) - 1)]
    return list(pairwise(known))


class _Leg:
    """From one known time to the next. That is shared out by speed limits if all are known, or by length."""

    __slots__ = ("sections", "shares_s", "stops")

    def __init__(
        self,
        stops: Sequence[Stop],
        sections: Sequence[Link],
        km: Mapping[str, Mapping[str, float]],
        at_limit_s: Mapping[Link, int],
    ) -> None:
        self.stops = stops
        self.sections = sections
        self.shares_s = [run_s := stops[-1].arrival_s - stops[0].departure_s]
        if len(stops) > 2:
            limited = all(section in at_limit_s for section in self.sections)
            weights = (at_limit_s[ends] if limited else km[ends[0]][ends[1]] for ends in self.sections)
            marks = list(accumulate(weights, initial=0.0))
            self.shares_s = [b - a for a, b in pairwise(round(run_s * mark / marks[-1]) for mark in marks)]

    def spread(
        self, usual_s: Mapping[Link, int], at_limit_s: Mapping[Link, int], tolerance: Tolerance
    ) -> Iterator[Stop]:
        """The stops after the first."""
        first, last, shares_s = self.stops[0], self.stops[-1], self.shares_s
        rounding_s = min(tolerance.most_s, int(sum(shares_s) * tolerance.share))
        fastest_s = [shares_s[0] - rounding_s]
        if len(shares_s) == 1 and first.timed and last.timed and not at_limit_s:
            yield last.at(last.arrival_s, last.departure_s, rounding_s, last.late_s, fastest_s[0])
            return
        if len(shares_s) > 1 or not (first.timed and last.timed):
            # A train that takes much longer than the others is likely to be standing somewhere on the way.
            fastest_s = [
                math.ceil(min(share_s, usual_s[section]) * _FASTEST_SHARE)
                for share_s, section in zip(shares_s, self.sections, strict=True)
            ]
        if at_limit_s:
            fastest_s = [
                max(least_s, min(share_s, at_limit_s.get(section, 0)))
                for least_s, share_s, section in zip(fastest_s, shares_s, self.sections, strict=True)
            ]
        time_s, early_s = first.departure_s, 0 if first.timed else first.early_s
        late_s = last.late_s + sum(shares_s) - sum(fastest_s)
        for stop, share_s, least_s in zip(self.stops[1:-1], shares_s, fastest_s, strict=False):
            time_s, early_s, late_s = (
                time_s + share_s,
                early_s + share_s - least_s,
                late_s - share_s + least_s,
            )
            yield stop.at(time_s, time_s, early_s, late_s, least_s)
        early_s = rounding_s if last.timed else last.early_s
        yield last.at(last.arrival_s, last.departure_s, early_s, last.late_s, fastest_s[-1])
