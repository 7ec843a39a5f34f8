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
from meetpass_engine.railway.timetable import RunKey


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
        gone = self._gone({one.id: one for one in found}, revision, seen)
        # Where a train must still be held, but for another reason, that is a change and no release.
        replaced = {_subject(one): seen[one.id] for one in gone}
        subjects = set(map(_subject, found))
        dropped = (_as_dropped(one) for one in gone if _subject(one) not in subjects)
        return {
            "revision": number,
            "decisions": [_decision(one, seen.get(one.id) or replaced.get(_subject(one))) for one in found],
            "dropped": [_decision(one, seen[one.id]) for one in dropped],
            "proposals": [_proposal(one) for one in revision.proposals],
        }

    def _gone(
        self, in_force: Mapping[str, Decision], revision: Revision, seen: Mapping[str, LogEntry]
    ) -> list[Decision]:
        """Acknowledged decisions that left the plan before their time, unknown to the dispatcher so far."""
        standing = {name: one for name, one in in_force.items() if name in seen}
        known = set(map(_subject, standing.values()))
        gone = [
            one
            for name, one in self._acknowledged.items()
            if name in seen and name not in in_force and _subject(one) not in known
            if seen[name].text != _as_dropped(one).text and _is_still_ahead(one, revision)
        ]
        self._acknowledged = standing | {one.id: one for one in gone}
        return gone


def _subject(decision: Decision) -> tuple[RunKey, int, str]:
    """The train, its call, and whether it is about the way that it takes or about when it goes."""
    return decision.trains[0], decision.call, decision.kind if decision.kind in ("track", "line") else "time"


def _as_dropped(decision: Decision) -> Decision:
    return decision._replace(text=f"No longer needed: {decision.text}", reason="")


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
