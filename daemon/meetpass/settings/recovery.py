"""The settings of `[recovery]`."""

from collections import Counter

from pydantic import Field, field_validator

from meetpass.settings.values import Real, Table, Whole
from meetpass_engine.railway.timetable import DAY_S
from meetpass_engine.recovery.options import RecoveryOptions

_DEFAULT = RecoveryOptions()


class RecoverySettings(Table):
    budget_s: Real = Field(3, ge=0, le=600, description="Real time to look for proposals. 0: make none.")
    max_delay_s: Whole = Field(_DEFAULT.max_delay_s, ge=60, le=DAY_S)
    lost_call_s: Whole = Field(_DEFAULT.lost_call_s, ge=1, le=DAY_S)
    empty_runs: bool = Field(True, description="Whether a proposal may run units empty.")
    empty_run_s: Whole = Field(_DEFAULT.empty_run_s or 0, ge=0, le=DAY_S)
    misplaced_unit_s: Whole = Field(_DEFAULT.misplaced_unit_s, ge=0, le=DAY_S)
    min_saving_s: Whole = Field(_DEFAULT.min_saving_s, ge=0, le=10**9)
    turn_s: Whole = Field(_DEFAULT.turn_s, ge=0, le=DAY_S)
    notice_s: Whole = Field(_DEFAULT.notice_s, ge=0, le=DAY_S)
    fleets: tuple[tuple[str, ...], ...] = _DEFAULT.fleets

    @field_validator("fleets")
    @classmethod
    def _are_apart(cls, fleets: tuple[tuple[str, ...], ...]) -> tuple[tuple[str, ...], ...]:
        counts = Counter(category for fleet in fleets for category in set(fleet))
        if twice := sorted(category for category, count in counts.items() if count > 1):
            raise ValueError(f"the category {twice[0]!r} is in two fleets")
        return fleets

    def options(self) -> RecoveryOptions:
        plain = self.model_dump(exclude={"budget_s", "empty_runs", "empty_run_s"})
        return RecoveryOptions(**plain, empty_run_s=self.empty_run_s if self.empty_runs else None)
