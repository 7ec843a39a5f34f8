"""SIRI Estimated Timetable deliveries, as XML. Elements are known by their local names."""

import datetime as dt
import unicodedata
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from meetpass.feeds.reports import Parsed, StopReport, Timing, TripReport
from meetpass_engine.errors import InputError
from meetpass_engine.railway.validation import check_date, check_time

_TRIP_PATHS = (
    "FramedVehicleJourneyRef/DatedVehicleJourneyRef",
    "DatedVehicleJourneyRef",
    "EstimatedVehicleJourneyCode",
)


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
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    parsed = Parsed()
    for number, journey in enumerate(root.iter("EstimatedVehicleJourney"), 1):
        try:
            parsed.reports.append(_journey(journey, sent, zone))
        except InputError as error:
            parsed.problems.append(f"{name}, journey {number}: {error}")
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
    numbers = [
        _text(journey, path) for path in ("TrainNumbers/TrainNumberRef", "VehicleJourneyRef", "VehicleRef")
    ]
    if not trip and not any(numbers):
        raise InputError("it has no DatedVehicleJourneyRef")
    calls = journey.findall("RecordedCalls/RecordedCall") + journey.findall("EstimatedCalls/EstimatedCall")
    whole = bool(_flag(journey, "IsCompleteStopSequence"))
    extra = bool(_flag(journey, "ExtraJourney"))
    return TripReport(
        trip=trip or next(filter(None, numbers)),
        numbers=tuple(filter(None, numbers)),
        date=_date(_text(journey, "FramedVehicleJourneyRef/DataFrameRef")),
        time=sent,
        version=_instant(journey, "RecordedAtTime", zone),
        stops=tuple(_call(call, zone) for call in calls),
        cancelled=bool(_flag(journey, "Cancellation")) if whole else _flag(journey, "Cancellation"),
        whole=whole,
        defines_run=extra or (whole and any(_flag(call, "ExtraCall") for call in calls)),
    )


def _call(call: Element, zone: ZoneInfo) -> StopReport:
    # Where a train is turned short, the call is cancelled but a status says which half of it is.
    halves = [_text(call, f"{half}Status") == "cancelled" for half in ("Arrival", "Departure")]
    cancelled = halves if any(halves) else [bool(_flag(call, "Cancellation"))] * 2
    passes = "passThru" in (_text(call, "ArrivalBoardingActivity"), _text(call, "DepartureBoardingActivity"))
    return StopReport(
        _text(call, "StopPointRef") or None,
        _timing(call, "Arrival", cancelled[0], zone),
        _timing(call, "Departure", cancelled[1], zone),
        kind="pass" if passes else "passenger",
    )


def _timing(call: Element, half: str, cancelled: bool, zone: ZoneInfo) -> Timing | None:
    times = [_instant(call, f"{kind}{half}Time", zone) for kind in ("Aimed", "Actual", "Expected")]
    if not any(times) and not cancelled:
        return None
    track = _text(call, f"{half}PlatformName") or None
    return Timing(times[0], times[1], times[2], cancelled=cancelled, track=track)


def _text(element: Element, path: str) -> str:
    return unicodedata.normalize("NFC", element.findtext(path, "").strip())


def _flag(element: Element, path: str) -> bool | None:
    if not (text := _text(element, path)):
        return None
    if text.lower() not in ("true", "1", "false", "0"):
        raise InputError(f"{path} must be true or false, not {text!r:.40}")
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
