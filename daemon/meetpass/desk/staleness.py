"""What is wrong with the daemon, and why the plan on show may no longer be true."""

from meetpass.service import Service
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation

_SILENT_FEED_S = 1200
_OVERDUE_PERIODS = 3
_REAL_SLACK_S = 10


def problems(service: Service) -> list[str]:
    """Those of the `status` topic, in sentences."""
    return [f"{problem[:1].upper()}{problem[1:].rstrip('.')}." for problem in service.status().problems]


def standby_note(service: Service) -> str | None:
    """None for the daemon that leads, or runs alone."""
    name, leader = service.settings.standby.name, service.status().leader
    if service.is_leader or not name:
        return None
    if leader in (None, name):
        return f"This is {name}. No daemon leads at present, so no plan is being published."
    return f"This is {name}. {leader} leads and publishes the plan, and is passed what you enter here."


def staleness(service: Service) -> list[str]:
    """In sentences. Empty when all is well."""
    status, planning = service.status(), service.settings.planning
    reasons = [] if service.connected else ["The daemon cannot reach the broker, so no reports come in."]
    if service.latest is None:
        return [*reasons, "There is no plan yet."]
    age_s = status.plan_age_s or 0
    if age_s > _OVERDUE_PERIODS * planning.period_s + _REAL_SLACK_S * service.clock.speed:
        reasons.append(f"The plan is {age_s / 60:.0f} min old.")
    # A feed that gives only delays says nothing while all goes well.
    if planning.silent_trains == "hold":
        silence_s = _silence_s(service.situation, service.latest.revision, service.now())
        if silence_s > _SILENT_FEED_S:
            reasons.append(f"No train has reported for {silence_s // 60} min.")
    return reasons


def _silence_s(situation: Situation, revision: Revision, now: int) -> int:
    """For how long there have been trains that should be moving, with no word of any train."""
    due, heard = now, situation.since
    for key, train in revision.trains.items():
        facts = situation.facts.get(key)
        if facts and facts.heard_at:
            heard = max(heard, facts.heard_at)
        if train.status in ("planned", "running", "stale"):
            due = min(due, train.run.start + (facts.delay.delay_s if facts and facts.delay else 0))
    return now - max(due, heard)
