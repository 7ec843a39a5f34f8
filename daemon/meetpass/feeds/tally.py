"""Counts what became of a feed's reports, and keeps the latest that did not fit, to be shown."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from meetpass.feeds.reports import TripReport

MAX_SHOWN = 200
_MAX_TEXT = 300


@dataclass
class Tally:
    matched: int = 0
    """Reports about a run of this railway."""
    unmatched: int = 0
    rejected: int = 0
    """Messages, reports and events that were faulty."""
    refused_trains: int = 0
    """Those of the rejected reports that would have added a train."""
    stops_outside: int = 0
    """Stops in matched reports that are not on the run's route here."""
    unmatched_trips: dict[str, str] = field(default_factory=dict)
    """Each with the reason."""
    outside_stop_ids: dict[str, int] = field(default_factory=dict)
    rejections: dict[str, int] = field(default_factory=dict)

    def note_matched(self, report: TripReport) -> None:
        self.matched += 1
        self.unmatched_trips.pop(_name(report), None)

    def note_unmatched(self, report: TripReport, reason: str) -> None:
        self.unmatched += 1
        _keep(self.unmatched_trips, _name(report), reason)

    def note_rejected(self, reason: str) -> None:
        self.rejected += 1
        _count(self.rejections, reason)

    @property
    def last_rejection(self) -> str:
        return next(reversed(self.rejections), "")

    def note_outside(self, stops: Iterable[str | None]) -> None:
        for stop in stops:
            self.stops_outside += 1
            if stop is not None:
                _count(self.outside_stop_ids, stop)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def _name(report: TripReport) -> str:
    name = report.trip or f"(route {report.route})"
    return (f"{name} on {report.date}" if report.date else name)[:_MAX_TEXT]


def _count(counts: dict[str, int], name: str) -> None:
    _keep(counts, name[:_MAX_TEXT], counts.get(name[:_MAX_TEXT], 0) + 1)


def _keep(shown: dict[str, Any], name: str, value: object) -> None:
    shown.pop(name, None)
    shown[name] = value
    if len(shown) > MAX_SHOWN:
        del shown[next(iter(shown))]
