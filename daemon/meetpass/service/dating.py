"""Holds the dates of messages against the clock, and says in `status` when a sender's are far out."""

from typing import NoReturn

from meetpass.service.context import Context
from meetpass_engine.errors import InputError
from meetpass_engine.railway.events import Event, ExtraTrain, TrainEvent
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import local
from meetpass_engine.railway.validation import check_time, start_of

_PART = "dates"
_SHOWN_S = 600
"""The problem is shown for this long after the last such message."""


class Dating:
    def __init__(self, context: Context) -> None:
        self._context = context

    def check_ahead(self, instant: int, source: str | None) -> None:
        """`source` is None for a dispatcher, who sees the refusal, and whose slip is no lasting problem."""
        context = self._context
        if instant > context.latest_credible_time():
            reason = (
                f"time is {instant - context.now()} s in the future, and input.max_future_s is "
                f"{context.settings.input.max_future_s}; check the sender's clock and offset"
            )
            self._refuse(reason, source, "in the future")

    def check(self, event: Event, situation: Situation, source: str | None) -> None:
        """A daily train has a run on any date, so a wrong clock would always find one to report on.

        It is the run's age that counts: a closure or a cancellation may be announced weeks ahead.
        """
        self.check_ahead(event.time, source)
        if not isinstance(event, TrainEvent):
            return
        earliest, zone = self._context.earliest_credible_time(), situation.railway.network.timezone
        if isinstance(event, ExtraTrain) and event.calls:
            end = event.calls[-1].arrival_s or start_of(event)
        elif event.time >= earliest and (event.date is None or event.date > local(earliest, zone).date()):
            return
        else:
            check_time(event.time)
            run = situation.find_run(event.train, event.time, event.date)
            end = earliest if situation.facts_of(run).is_stopped else run.end
        if end < earliest:
            check_time(end, "the last arrival")
            reason = (
                f"it is about the run of {event.train} that ended on {local(end, zone).date()}, and "
                f"input.max_past_s is {self._context.settings.input.max_past_s}; check the sender's clock"
            )
            self._refuse(reason, source, "long ago")

    def age_s(self, event: Event) -> int:
        """How old a report's news is. One that is off by no more than a clock may be counts as fresh."""
        age_s = self._context.now() - event.time
        return age_s if age_s > self._context.settings.input.max_future_s else 0

    def _refuse(self, reason: str, source: str | None, when: str) -> NoReturn:
        if source is not None:
            problem = f"reports on {source} are dated {when}, and are refused; check the sender's clock"
            self._context.set_problem(_PART, problem, for_s=_SHOWN_S)
        raise InputError(reason)
