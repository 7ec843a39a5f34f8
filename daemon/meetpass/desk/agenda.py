"""What to do next: the decisions in force with their acknowledgements, and the proposals."""

import asyncio
from collections.abc import Mapping

from meetpass.desk.history import key_text
from meetpass.journal import LogEntry
from meetpass.payloads.encoding import Fields
from meetpass.service import Service
from meetpass_engine.plan.decisions import SLIGHT_S, Decision, decisions
from meetpass_engine.plan.train_order import has_arrived, has_left
from meetpass_engine.railway.revision import Proposal, Revision

_DROPPED = "No longer needed: {}"


class Agenda:
    """Reads the decisions once for each plan that is asked about, and off the event loop."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._reading: tuple[Revision, asyncio.Future[list[Decision]]] | None = None
        self._acknowledged: dict[str, Decision] = {}
        """As each was when it was last in force."""

    async def view(self) -> Fields:
        service = self._service
        number, revision = service.latest or (0, Revision(0, {}))
        if self._reading is None or self._reading[0] is not revision:
            loop, situation = asyncio.get_running_loop(), service.situation.copy()
            self._reading = revision, loop.run_in_executor(None, decisions, revision, situation)
        found = await asyncio.shield(self._reading[1])
        seen = service.logbook.acknowledgements
        dropped = self._dropped({one.id: one for one in found}, revision, seen)
        return {
            "revision": number,
            "decisions": [_decision(one, seen.get(one.id)) for one in found],
            "dropped": [_decision(one, seen[one.id]) for one in dropped],
            "proposals": [_proposal(one) for one in revision.proposals],
        }

    def _dropped(
        self, in_force: Mapping[str, Decision], revision: Revision, seen: Mapping[str, LogEntry]
    ) -> list[Decision]:
        """Acknowledged decisions that left the plan before their time, and may have to be undone."""
        known = {**self._acknowledged, **in_force}
        self._acknowledged = {
            name: one
            for name, one in known.items()
            if name in seen and (name in in_force or _is_still_ahead(one, revision))
        }
        gone = (one for name, one in self._acknowledged.items() if name not in in_force)
        worded = (one._replace(text=_DROPPED.format(one.text), reason="") for one in gone)
        return [one for one in worded if one.text != seen[one.id].text]


def _is_still_ahead(decision: Decision, revision: Revision) -> bool:
    train = revision.trains.get(decision.trains[0])
    if train is None or train.status == "finished" or decision.call >= len(train.calls):
        return False
    call = train.calls[decision.call]
    is_done = has_left(call) or (decision.kind == "track" and has_arrived(call))
    return not is_done and (decision.until is None or decision.until > revision.generated_at + SLIGHT_S)


def _decision(decision: Decision, seen: LogEntry | None) -> Fields:
    fields = decision._asdict() | {"trains": [key_text(key) for key in decision.trains], "state": "new"}
    if seen is None:
        return fields
    return fields | {
        "state": "acknowledged" if seen.text == decision.text else "changed",
        "acknowledged": {"text": seen.text, "author": seen.author, "time": seen.time},
    }


def _proposal(proposal: Proposal) -> Fields:
    shown = ("id", "text", "saves_s", "due", "steps", "calls", "calls_served", "max_delay_s")
    return {name: getattr(proposal, name) for name in shown}
