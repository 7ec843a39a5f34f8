"""Fintraffic Digitraffic: `trains`, `trains-by-station` and `train-locations`, from MQTT or REST."""

from meetpass.feeds.reports import Parsed, StopReport, Timing, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.formats.digitraffic import Row, TrainRecord, parse_location, parse_train
from meetpass_engine.formats.recordings import json_records


def parse(payload: bytes, name: str) -> Parsed:
    parsed = Parsed()
    for where, record in json_records(payload, name):
        try:
            if isinstance(record, dict) and "location" in record:
                parsed.reports.append(_location(record))
            else:
                parsed.reports.append(_train(parse_train(record)))
        except InputError as error:
            parsed.problems.append(f"{where}: {error}")
    parsed.measured_at = max(filter(None, map(_measured_at, parsed.reports)), default=None)
    return parsed


def _measured_at(report: TripReport) -> int | None:
    """A train has no timestamp, so its actual times must do."""
    actuals = (timing.actual for stop in report.stops for timing in stop.timings if timing.actual)
    return report.time or max(actuals, default=None)


def _location(record: object) -> TripReport:
    fix = parse_location(record)
    return TripReport(trip=fix.number, date=fix.date, time=fix.time, location=(fix.lat, fix.lon))


def _train(record: TrainRecord) -> TripReport:
    return TripReport(
        trip=record.number,
        date=record.date,
        version=record.version or None,
        stops=tuple(
            StopReport(visit.station, _timing(visit.arrival), _timing(visit.departure), kind=visit.stop)
            for visit in record.visits
        ),
        cancelled=record.cancelled,
        deleted=record.deleted,
        whole=True,
        defines_run=True,
        category=record.category,
    )


def _timing(row: Row | None) -> Timing | None:
    if row is None:
        return None
    expected = None if row.unknown_delay else row.estimate
    return Timing(
        row.scheduled, row.actual, expected, None, row.cancelled, row.track, row.cause, row.unknown_delay
    )
