"""The revised timetable as a SIRI 2.1 Estimated Timetable delivery, after the Nordic profile."""

import re
from collections.abc import Callable, Iterator
from xml.sax.saxutils import escape

from meetpass.feeds.journeys import Half, Journey, PublicStop, journeys
from meetpass.feeds.siri import PRODUCER
from meetpass.payloads import iso, station_name
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ON_TIME_S = 60
_ACTIVITIES = {"Arrival": ("alighting", "noAlighting"), "Departure": ("boarding", "noBoarding")}

_Time = Callable[[int | None], str | None]


def estimated_timetable(revision: Revision, situation: Situation, timestamp: int | None = None) -> bytes:
    """Every journey of the plan. The default timestamp is the plan's."""
    network = situation.railway.network

    def time(instant: int | None) -> str | None:
        return iso(instant, network.timezone)

    sent = time(timestamp or revision.generated_at)
    body = "".join(_journey(journey, network, time, sent) for journey in journeys(revision, situation))
    # The schema allows no frame without a journey.
    frame = body and _group("EstimatedJourneyVersionFrame", _leaves(RecordedAtTime=sent), body)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Siri xmlns="http://www.siri.org.uk/siri" version="2.1">'
        f"<ServiceDelivery>{_leaves(ResponseTimestamp=sent, ProducerRef=PRODUCER)}"
        f'<EstimatedTimetableDelivery version="2.1">{_leaves(ResponseTimestamp=sent)}{frame}'
        "</EstimatedTimetableDelivery></ServiceDelivery></Siri>\n"
    ).encode()


def _journey(journey: Journey, network: Network, time: _Time, sent: str | None) -> str:
    """Elements are in the schema's order, here and in a call."""
    run, stops = journey.run, journey.stops
    names = [station_name(network, stop.call.station) for stop in stops]
    served = [name for name, stop in zip(names, stops, strict=True) if not stop.is_cancelled] or names
    if journey.is_added:
        identity = _leaves(EstimatedVehicleJourneyCode=journey.id)
    else:
        framed = _leaves(DataFrameRef=run.key.date.isoformat(), DatedVehicleJourneyRef=journey.id)
        identity = _group("FramedVehicleJourneyRef", framed)
    if journey.is_added and not journey.is_cancelled:
        alteration = _leaves(ExtraJourney="true")
    else:
        alteration = _leaves(Cancellation=_flag(journey.is_cancelled and journey.is_complete))
    recorded = max((order for order, stop in enumerate(stops, 1) if _has_happened(stop)), default=0)
    calls = [
        _call(stop, name, order if journey.is_complete else None, order <= recorded, time)
        for order, (stop, name) in enumerate(zip(stops, names, strict=True), 1)
    ]
    ends = _leaves(OriginName=served[0], DestinationName=served[-1]) if journey.is_complete else ""
    return _group(
        "EstimatedVehicleJourney",
        _leaves(RecordedAtTime=sent, LineRef=run.train.route_id or _token(run.category) or "rail"),
        _leaves(DirectionRef=_token(run.calls[-1].station)),
        identity,
        alteration,
        _leaves(VehicleMode="rail"),
        ends,
        _leaves(DataSource=PRODUCER, VehicleRef=_token(run.key.train)),
        _group("RecordedCalls", *calls[:recorded]),
        _group("EstimatedCalls", *calls[recorded:]),
        _leaves(IsCompleteStopSequence=_flag(journey.is_complete)),
    )


def _has_happened(stop: PublicStop) -> bool:
    """Only a report makes a call a recorded one: a reader takes that for a fact."""
    return any(half.time is not None and half.basis == "actual" for half in stop.halves)


def _call(stop: PublicStop, name: str, order: int | None, is_recorded: bool, time: _Time) -> str:
    head = _leaves(
        StopPointRef=(stop.call.stop_id and stop.new_stop_id) or stop.stop_id or stop.call.station,
        Order=str(order) if order else None,
        StopPointName=name,
        Cancellation="true" if stop.is_cancelled else None,
        ExtraCall="true" if stop.is_extra and not stop.is_cancelled else None,
    )
    halves = (("Arrival", stop.arrival), ("Departure", stop.departure))
    parts = (part for side, half in halves if half for part in _half(stop, side, half, is_recorded, time))
    return _group("RecordedCall" if is_recorded else "EstimatedCall", head, *parts)


def _half(stop: PublicStop, side: str, half: Half, is_recorded: bool, time: _Time) -> Iterator[str]:
    is_actual = half.basis == "actual"
    activity = "passThru" if stop.call.stop == "pass" else _ACTIVITIES[side][half.cancelled]
    fields = {
        f"Aimed{side}Time": time(half.planned),
        f"Expected{side}Time": None if is_actual else time(half.time),
        f"Actual{side}Time": time(half.time) if is_actual else None,
        f"{side}Status": _status(half),
        f"{side}PlatformName": None if half.cancelled else stop.track,
        f"{side}BoardingActivity": activity,
    }
    order = list(fields)
    if is_recorded and side == "Departure":
        # A recorded departure alone has its platform before its actual time.
        order.insert(2, order.pop(4))
    yield _leaves(**{name: fields[name] for name in order})
    if stop.new_stop_id and not half.cancelled:
        yield _group(
            f"{side}StopAssignment", _leaves(AimedQuayRef=stop.stop_id, ExpectedQuayRef=stop.new_stop_id)
        )


def _status(half: Half) -> str:
    if half.cancelled:
        return "cancelled"
    if half.time is None:
        return "noReport"
    late_s = half.time - half.planned
    return "onTime" if abs(late_s) < _ON_TIME_S else "delayed" if late_s > 0 else "early"


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _token(name: str) -> str:
    """A reference may hold no spaces, and few signs."""
    return re.sub(r"[^\w.:-]", "_", name)


def _leaves(**texts: str | None) -> str:
    return "".join(
        f"<{name}>{escape(_NOT_XML.sub('', text))}</{name}>" for name, text in texts.items() if text
    )


def _group(name: str, *parts: str) -> str:
    return f"<{name}>{''.join(parts)}</{name}>" if parts else ""
