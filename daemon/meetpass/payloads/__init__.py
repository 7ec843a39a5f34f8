"""The payloads of the output topics."""

from pydantic import BaseModel

from meetpass.payloads.boards import Boards, station_name
from meetpass.payloads.encoding import Encoder, iso, timetable_payload, train_fields
from meetpass.payloads.models import (
    AnswerPayload,
    RejectionPayload,
    Result,
    StationPayload,
    StatusPayload,
    TimetablePartPayload,
    TimetablePayload,
    TrainUpdatePayload,
)
from meetpass.payloads.train_order import SectionOrderPayload, StationOrderPayload

OUTPUTS: dict[str, tuple[type[BaseModel], bool]] = {
    "out/timetable": (TimetablePayload, True),
    "out/timetable/parts/{part}": (TimetablePartPayload, True),
    "out/trains/{date}/{train}": (TrainUpdatePayload, True),
    "out/stations/{station}": (StationPayload, True),
    "out/order/stations/{station}": (StationOrderPayload, True),
    "out/order/sections/{from}/{to}": (SectionOrderPayload, True),
    "out/rejected": (RejectionPayload, False),
    "out/command": (AnswerPayload, False),
    "status": (StatusPayload, True),
}
"""Each topic under `meetpass/<area>/`, with its model and whether it is retained."""

__all__ = [
    "OUTPUTS",
    "AnswerPayload",
    "Boards",
    "Encoder",
    "RejectionPayload",
    "Result",
    "StatusPayload",
    "TimetablePayload",
    "TrainUpdatePayload",
    "iso",
    "station_name",
    "timetable_payload",
    "train_fields",
]
