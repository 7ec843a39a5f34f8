"""Tells a diverted train's new way from its old one, whose calls stay in a feed's list as cancelled."""

from dataclasses import replace
from itertools import groupby

from meetpass.feeds.matching import names_in
from meetpass.feeds.reports import StopReport, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Run


def on_new_way(railway: Railway, report: TripReport, usual: Run | None) -> TripReport:
    """The report without the cancelled stops that the train no longer passes, and its new ones marked extra.

    `usual` is its run in the timetable. A cancelled stop that lies on the way stays, to be skipped.
    """
    if not report.defines_run or report.cancelled:
        return report
    stops = list(report.stops) if usual is None else _with_extras_marked(railway, report, usual)
    groups = [list(group) for _, group in groupby(stops, lambda stop: stop.is_cancelled)]
    kept: list[StopReport] = []
    for index, group in enumerate(groups):
        before = groups[index - 1][-1] if index else None
        after = groups[index + 1][0] if index + 1 < len(groups) else None
        way = _way(railway, before, after, usual is None) if group[0].is_cancelled else None
        kept += (stop for stop in group if way is None or names_in(railway).station(stop.stop) in way)
    return replace(report, stops=tuple(kept))


def _with_extras_marked(railway: Railway, report: TripReport, usual: Run) -> list[StopReport]:
    """A stop beyond the ends of the usual run is no sign of a diversion: the run may have been cut short."""
    stations = [names_in(railway).station(stop.stop) for stop in report.stops]
    route = {call.station for call in usual.calls}
    on_route = [position for position, station in enumerate(stations) if station in route]
    within = range(on_route[0], on_route[-1]) if on_route else range(0)
    return [
        stop._replace(extra=True) if position in within and station and station not in route else stop
        for position, (stop, station) in enumerate(zip(report.stops, stations, strict=True))
    ]


def _way(
    railway: Railway, before: StopReport | None, after: StopReport | None, is_unknown: bool
) -> tuple[str, ...] | None:
    """The stations passed between two stops that are served. None where nothing shows a diversion there."""
    names = names_in(railway)
    if not any(stop and stop.extra for stop in (before, after)):
        halves = (before and before.departure, after and after.arrival)
        if not is_unknown or any(half is None or half.cancelled for half in halves):
            return None
    if before is None or after is None:
        return ()
    origin, destination = names.station(before.stop), names.station(after.stop)
    try:
        return railway.network.route(origin, destination) if origin and destination else None
    except InputError:
        return None
