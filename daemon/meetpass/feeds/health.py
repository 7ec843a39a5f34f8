"""Judges a feed by what it delivers: how old that is by its own timestamps, and whether any of it matches."""

from meetpass.feeds.reports import Parsed
from meetpass.feeds.tally import Tally
from meetpass_engine.railway.railway import Railway


class Health:
    """Times are instants on the daemon's clock."""

    def __init__(self, max_age_s: float, tally: Tally) -> None:
        self._max_age_s, self._tally = int(max_age_s), tally
        self._sent_at: int | None = None
        self._measured_at: int | None = None
        self._counts = (0, 0, 0)
        self._matched_at = self._unmatched_at = self._refused_at = 0
        self._refusal = ""

    def note_message(self, parsed: Parsed, now: int) -> None:
        """A message with no timestamp counts as new, unless its trips are known by theirs."""
        sent_at = min(parsed.sent_at or now, now)
        self._sent_at = max(sent_at, min(self._sent_at or 0, now))
        if parsed.measured_at or parsed.sent_at or self._measured_at is None:
            measured_at = parsed.measured_at or parsed.sent_at
            known = min(self._measured_at or 0, now)
            self._measured_at = measured_at and max(min(measured_at, sent_at), known)

    def note_reports(self, now: int) -> None:
        """Call this whenever the tally has grown."""
        tally, (matched, unmatched, refused) = self._tally, self._counts
        self._counts = tally.matched, tally.unmatched, tally.refused_trains
        if tally.matched > matched:
            self._matched_at = now
        if tally.unmatched > unmatched:
            self._unmatched_at = now
        if tally.refused_trains > refused:
            self._refused_at, self._refusal = now, tally.last_rejection

    def age_s(self, now: int) -> int | None:
        """Of the newest data that it has given."""
        newest = self._measured_at or self._sent_at
        return None if newest is None else max(0, now - newest)

    def matches_nothing(self, now: int) -> bool:
        return self._matched_at < now - self._max_age_s <= self._unmatched_at

    def problems(self, railway: Railway, now: int) -> dict[str, str | None]:
        """By part. With no train about, old trips and other railways' are all that a feed can have."""
        since = now - self._max_age_s
        has_run = any(railway.runs_between(since, since))
        is_old = (self._sent_at or now) < since or ((self._measured_at or now) < since and has_run)
        is_foreign = self.matches_nothing(now) and any(railway.runs_between(now, now + self._max_age_s))
        return {
            "data": f"it is more than {self._max_age_s} s old" if is_old else None,
            "matching": "none of its trips matches the timetable" if is_foreign else None,
            "trains": f"one was refused: {self._refusal}" if self._refused_at >= since else None,
        }
