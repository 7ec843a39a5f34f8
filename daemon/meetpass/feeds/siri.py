"""SIRI Estimated Timetable deliveries, as XML. Elements are known by their local names."""

import datetime as dt
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from meetpass.feeds.reports import Parsed, StopReport, Timing, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.railway.validation import MAX_EXTRA_CALLS, check_date, check_time

PRODUCER = "meetpass"
"""The ProducerRef of Meetpass's own output."""

_TRIP_PATHS = (
    "FramedVehicleJourneyRef/DatedVehicleJourneyRef",
    "DatedVehicleJourneyRef",
    "EstimatedVehicleJourneyCode",
)
_OFF_THE_RAILS = frozenset(("bus", "coach", "trolleybus", "taxi", "ferry", "water", "air"))


def parse(payload: bytes, name: str, zone: ZoneInfo) -> Parsed:
    """`zone` is that of times with no offset."""
    root = _document(payload, name)
    if (
        root.findtext(".//Status", "").strip() in ("false", "0")
        and root.find(".//ErrorCondition") is not None
    ):
        reason = " ".join(" ".join(next(root.iter("ErrorCondition")).itertext()).split())
        raise InputError(f"{name}: the producer reports an error: {reason[:200]}")
    known = ("EstimatedTimetableDelivery", "EstimatedVehicleJourney", "HeartbeatNotification")
    if not any(element.tag in known for element in root.iter()):
        raise InputError(f"{name}: not SIRI-ET: it has no EstimatedTimetableDelivery")
    try:
        sent = _instant(root, ".//ResponseTimestamp", zone) or _instant(root, ".//RecordedAtTime", zone)
        has_more = bool(_flag(root, ".//MoreData"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    parsed = Parsed(sent_at=sent, has_more=has_more, requestor=_text(root, ".//RequestMessageRef"))
    is_plan = _text(root, ".//ProducerRef") == PRODUCER
    for number, journey in enumerate(root.iter("EstimatedVehicleJourney"), 1):
        try:
            parsed.reports.append(replace(_journey(journey, sent, zone), is_plan=is_plan))
        except InputError as error:
            parsed.problems.append(f"{name}, journey {number}: {error}")
    stamps = [report.version or 0 for report in parsed.reports]
    parsed.measured_at = max(stamps) if stamps and all(stamps) else None
    return parsed


def _document(payload: bytes, name: str) -> Element:
    try:
        root = fromstring(payload.lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{name}: XML with a DOCTYPE or entities is refused") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _journey(journey: Element, sent: int | None, zone: ZoneInfo) -> TripReport:
    trip = next(filter(None, (_text(journey, path) for path in _TRIP_PATHS)), "")
    extra = bool(_flag(journey, "ExtraJourney"))
    # In an extra journey, VehicleJourneyRef names another one, which it replaces or relieves.
    paths = ("TrainNumbers/TrainNumberRef", *(() if extra else ("VehicleJourneyRef",)), "VehicleRef")
    numbers = tuple(filter(None, (_text(journey, path) for path in paths)))
    if not trip and not numbers:
        raise InputError("it has no DatedVehicleJourneyRef")
    calls = _calls_in_order(journey)
    stops = [_call(call, zone) for call in calls]
    whole = bool(_flag(journey, "IsCompleteStopSequence"))
    cancelled = _flag(journey, "Cancellation")
    # Bane NOR gives its replacement buses the mode of the line, and tells them by a service feature.
    modes = {_text(journey, path).lower() for path in ("VehicleMode", "ServiceFeatureRef")}
    return TripReport(
        trip=trip or numbers[0],
        numbers=numbers,
        date=_date(_text(journey, "FramedVehicleJourneyRef/DataFrameRef")),
        time=sent,
        version=_instant(journey, "RecordedAtTime", zone),
        stops=tuple(_as_served(stops, [_is_recorded(call) for call in calls], sent)),
        cancelled=bool(cancelled) if whole or extra else cancelled,
        whole=whole,
        defines_run=extra or any(stop.extra for stop in stops),
        added=extra,
        is_train=modes.isdisjoint(_OFF_THE_RAILS),
    )


def _calls_in_order(journey: Element) -> list[Element]:
    """A call that was missed stays among the estimated ones. Some producers number each list from 1."""
    calls = journey.findall("RecordedCalls/RecordedCall") + journey.findall("EstimatedCalls/EstimatedCall")
    if len(calls) > MAX_EXTRA_CALLS:
        raise InputError(f"it has {len(calls)} stops, and the limit is {MAX_EXTRA_CALLS}")
    by_order = {int(order): call for call in calls if (order := _text(call, "Order")[:9]).isdecimal()}
    return [by_order[order] for order in sorted(by_order)] if len(by_order) == len(calls) else calls


def _is_recorded(call: Element) -> bool:
    return call.tag == "RecordedCall" or _text(call, "DepartureStatus") == "missed"


def _as_served(stops: list[StopReport], recorded: list[bool], sent: int | None) -> Iterator[StopReport]:
    """A recorded call was served. Where its actual time is missing, the expected one stands in for it."""
    served = [index for index, stop in enumerate(stops) if recorded[index] and not stop.is_cancelled]
    timings = [timing for stop in stops for timing in (stop.arrival, stop.departure)]
    actuals = [None if timing is None or timing.cancelled else timing.actual for timing in timings]
    for index in served:
        for event in (2 * index, 2 * index + 1):
            timing = timings[event]
            if timing is None or timing.actual or timing.cancelled or not timing.expected:
                continue
            # The last one may have been recorded on arrival, with the train still there.
            if event % 2 and index == served[-1] and stops[index].timings[0].actual:
                continue
            later = next(filter(None, actuals[event + 1 :]), None)
            time = max(timing.expected, *filter(None, actuals[:event]), 0)
            if later or (sent and time <= sent):
                actuals[event] = min(time, later or time)
                timings[event] = timing._replace(actual=actuals[event])
    for index, stop in enumerate(stops):
        yield stop._replace(arrival=timings[2 * index], departure=timings[2 * index + 1])


def _call(call: Element, zone: ZoneInfo) -> StopReport:
    # Where a train is turned short, the call is cancelled but a status says which half of it is.
    halves = [_text(call, f"{half}Status") == "cancelled" for half in ("Arrival", "Departure")]
    cancelled = halves if any(halves) else [bool(_flag(call, "Cancellation"))] * 2
    passes = "passThru" in (_text(call, "ArrivalBoardingActivity"), _text(call, "DepartureBoardingActivity"))
    quays = [_text(call, f"{half}StopAssignment/ExpectedQuayRef") for half in ("Departure", "Arrival")]
    return StopReport(
        _text(call, "StopPointRef") or None,
        _timing(call, "Arrival", cancelled[0], zone),
        _timing(call, "Departure", cancelled[1], zone),
        kind="pass" if passes else "passenger",
        extra=bool(_flag(call, "ExtraCall")),
        platform_stop=next(filter(None, quays), None),
    )


def _timing(call: Element, half: str, cancelled: bool, zone: ZoneInfo) -> Timing | None:
    times = [_instant(call, f"{kind}{half}Time", zone) for kind in ("Aimed", "Actual", "Expected")]
    track = _text(call, f"{half}PlatformName") or None
    if not any(times) and not cancelled and not track:
        return None
    return Timing(times[0], times[1], times[2], cancelled=cancelled, track=track)


def _text(element: Element, path: str) -> str:
    return unicodedata.normalize("NFC", element.findtext(path, "").strip())


def _flag(element: Element, path: str) -> bool | None:
    if not (text := _text(element, path)):
        return None
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"{path.lstrip('./')} must be true or false, not {text!r:.40}")
    return text.lower() in ("true", "1")


def _date(text: str) -> dt.date | None:
    """A DataFrameRef is by custom the service day, but may be any token."""
    try:
        date = dt.date.fromisoformat(text[:10])
        check_date(date)
    except ValueError:
        return None
    return date


def _instant(element: Element, path: str, zone: ZoneInfo) -> int | None:
    if not (text := _text(element, path)):
        return None
    name = path.lstrip("./")
    try:
        # A date alone would be read as its midnight.
        moment = dt.datetime.fromisoformat(text if len(text) > len("2025-02-17") else "")
        instant = int((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be such as 2025-02-17T09:08:00+01:00, not {text!r:.40}") from None
    check_time(instant, name)
    return instant
