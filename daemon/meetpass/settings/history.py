"""The settings of `[history]`."""

from pydantic import Field

from meetpass.settings.values import Table, Whole
from meetpass_engine.railway.timetable import DAY_S


class HistorySettings(Table):
    keep_days: Whole = Field(400, ge=0, le=36_500, description="How long a day is kept. 0: none is written.")
    punctual_s: Whole = Field(300, ge=0, le=DAY_S, description="At most this late is still punctual.")
