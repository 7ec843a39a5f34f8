"""The demo's dispatcher, who tells of recovery proposals and accepts those for the rockfall."""

from zoneinfo import ZoneInfo

from meetpass.demo.narration import minutes
from meetpass.demo.settings import NOTICE_S
from meetpass.payloads.models import TimetablePayload
from meetpass_engine.railway.events import Closure
from meetpass_engine.railway.timetable import local

_THINKING_S = NOTICE_S // 2


class DemoDispatcher:
    """A visitor can get there first, and has to accept any proposal outside the rockfall's hours."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._best: str | None = None
        self._accept_at: int | None = None

    def hear(self, plan: TimetablePayload, now: int) -> list[str]:
        """The lines to say about a plan's best proposal, if that is new."""
        best = plan.proposals[0] if plan.proposals else None
        if best is None:
            self._best = self._accept_at = None
        if best is None or best.id == self._best:
            return []
        self._best, self._accept_at = best.id, now + _THINKING_S
        saving = f"It saves {minutes(best.saves_s)} of weighted delay"
        return [f"Proposal {best.id}: {best.text}", *(f"  {line}" for line in (*best.steps, saving))]

    def accept(self, rockfall: Closure | None, now: int) -> dict[str, str] | None:
        """The command to send now, if any."""
        if self._best is None or self._accept_at is None or now < self._accept_at:
            return None
        self._accept_at = None
        if not (rockfall and rockfall.start <= now < (rockfall.end or 0)):
            return None
        time = local(now, self._zone).isoformat()
        return {
            "command": "accept",
            "id": f"{self._best}-{now}",
            "time": time,
            "proposal": self._best,
            "author": "demo dispatcher",
        }
