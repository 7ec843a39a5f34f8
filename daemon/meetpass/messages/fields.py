"""The kinds of value that messages are made of."""

import datetime as dt
import re
import unicodedata
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from meetpass_engine.railway.events import Event
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation

MAX_NAME_CHARS = 200
MAX_TEXT_CHARS = 500

Runs = Railway | Situation
"""Where a run is looked up. A situation knows the extra trains too."""

_EXAMPLE = "2030-01-07T08:15:00+01:00"


def parse_instant(text: object) -> int:
    """Whole seconds from the epoch. Raises ValueError for anything but ISO 8601 with an offset."""
    try:
        moment = dt.datetime.fromisoformat(text.strip().upper() if isinstance(text, str) else "")
    except ValueError:
        raise ValueError(f"must be ISO 8601 with an offset, such as {_EXAMPLE}") from None
    if moment.tzinfo is None:
        raise ValueError(f"needs an offset or Z, as in {_EXAMPLE}")
    return int(moment.replace(microsecond=0).timestamp())


def _date(text: object) -> dt.date:
    if not (isinstance(text, str) and re.fullmatch(r"\d{4}-?\d\d-?\d\d", text)):
        raise ValueError("must be a date such as 2030-01-07")
    return dt.date.fromisoformat(text)


def _name(value: object) -> object:
    """Train numbers and tracks are often sent as JSON numbers. Accents are composed, as they are in files."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    return str(value) if type(value) is int else value


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _rounded(value: object) -> object:
    return round(value) if isinstance(value, float) else value


Instant = Annotated[
    int, BeforeValidator(parse_instant), WithJsonSchema({"type": "string", "format": "date-time"})
]
Date = Annotated[dt.date, BeforeValidator(_date)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARS), BeforeValidator(_name)]
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARS)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]
Seconds = Annotated[int, Field(strict=True, gt=-(2**31), lt=2**31), BeforeValidator(_rounded)]
Duration = Annotated[int, Field(strict=True, ge=0, lt=2**31), BeforeValidator(_rounded)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Flag = Annotated[bool, Field(strict=True)]

CALL_DESCRIPTION = "Index of the call in the train's published `calls`, where it visits the station twice."
PROVISIONAL_DESCRIPTION = "It is part of a recovery, so a later proposal may take it back."


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Message(Part):
    open_ended: ClassVar[bool] = False
    """Unknown fields are ignored, unless they look like a slip for a known one."""

    time: Instant = Field(description="When this was so. Of two messages about one thing, the later stands.")

    def to_event(self, runs: Runs | None = None) -> Event:
        raise NotImplementedError

    def _values(self, *leaving_out: str) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in leaving_out}


class TrainMessage(Message):
    train: Name = Field(description="The train's id in the timetable.")
    date: Date | None = Field(None, description="The service day. Default: the run nearest to `time`.")
