"""What the output topics carry. They give the published schemas, and tests hold the encoder to them.

A field with a default is left out of a payload where it has that default.
"""

import datetime as dt
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, Field

from meetpass_engine.railway.revision import Basis, TrainStatus
from meetpass_engine.railway.timetable import StopKind

SCHEMA_VERSION = 1

Result = Literal["accepted", "duplicate", "refused"]

_REVISION = "The number of the plan. It only grows, across restarts too, and may skip."
_GENERATED_AT = "When the plan was made."
_BASIS = "`actual`: reported. `estimated`: past, but not reported. `forecast`: still to come."


class RunPayload(BaseModel):
    """A train on one service day."""

    train: str = Field(description="The train's id.")
    date: dt.date = Field(description="Its service day.")


class CausePayload(BaseModel):
    """What holds a train back, or the disturbance that began it."""

    kind: str = Field(
        description="`train`, `closure`, `restriction`, `order`, `connection`, `turnaround`, `delay`, "
        "`cancellation` or `timetable`."
    )
    text: str = Field(description="In plain words.")
    train: str | None = Field(None, description="The train concerned.")
    date: dt.date | None = Field(None, description="That train's service day.")
    id: str | None = Field(None, description="The id of the closure, restriction or order.")
    rule: str | None = Field(None, description="The rule between two trains, such as `crossing`.")


class WaitPayload(BaseModel):
    """Time lost beyond what the train itself needs."""

    wait_s: int = Field(description="The time lost.")
    cause: CausePayload = Field(description="What the train waits for.")
    origin: CausePayload = Field(description="The disturbance that the wait traces back to.")


class _Times(BaseModel):
    track: str | None = Field(description="The station track. Null where none is known.")
    arrival: AwareDatetime | None = Field(description="Null if there is none, or it is cancelled or unknown.")
    departure: AwareDatetime | None = Field(
        description="Null if there is none, or it is cancelled or unknown."
    )
    planned_arrival: AwareDatetime | None = Field(description="By the timetable. Null if there is none.")
    planned_departure: AwareDatetime | None = Field(description="By the timetable. Null if there is none.")
    planned_track: str | None = Field(None, description="The announced track, where the timetable has one.")
    delay_s: int = Field(0, description="How late the departure is, or the arrival where there is none.")
    cancelled: bool = Field(False, description="The call is outside the part that is run, or is skipped.")


class CallPayload(_Times):
    """A station on a train's route."""

    station: str = Field(description="The station's id.")
    stop: StopKind = Field("passenger", description="Why the timetable stops here, or `pass`.")
    arrival_basis: Basis = Field("forecast", description=_BASIS)
    departure_basis: Basis = Field("forecast", description=_BASIS)
    line: int = Field(1, description="The line of the next section that the train takes.")
    block_entries: list[AwareDatetime] = Field([], description="When it enters that line's later blocks.")
    wait: WaitPayload | None = Field(None, description="A wait before the departure.")
    approach_wait: WaitPayload | None = Field(None, description="A wait on the line before the arrival.")
    advisory_arrival: AwareDatetime | None = Field(
        None, description="For a train that would run to a red signal: arriving this late delays no one."
    )


class TrainPayload(RunPayload):
    """One run, with every station on its route."""

    category: str = Field(description="Its category, or empty.")
    status: TrainStatus = Field(
        description="`stale`: silent for too long, so it has no forecast. `blocked`: it cannot reach its end."
    )
    weight: float = Field(description="Its weight in the objective.")
    delay_s: int | None = Field(description="How late it reaches its last station. Null if that is unknown.")
    origin: CausePayload | None = Field(None, description="Why it is late or cancelled.")
    warnings: list[str] = Field([], description="Rules that the facts have forced the plan to relax for it.")
    calls: list[CallPayload] = Field(description="In running order.")


class TrainUpdatePayload(TrainPayload):
    """One run, as of the last plan that changed it."""

    revision: int = Field(description=_REVISION)
    generated_at: AwareDatetime = Field(description=_GENERATED_AT)


class ChangePayload(BaseModel):
    """A decision that differs from the plan before."""

    kind: str = Field(description="`meet`, `overtake`, `order` or `track`.")
    trains: list[RunPayload] = Field(description="The trains concerned.")
    before: str | None = Field(description="The station, or the track for `track`, in the plan before.")
    after: str | None = Field(description="The same in this plan.")
    text: str = Field(description="In plain words.")
    station: str | None = Field(None, description="Where an order or a track changed.")
    due: AwareDatetime | None = Field(None, description="When the earlier decision would have taken effect.")


class ProposalPayload(BaseModel):
    """A way to recover from a blockage. It changes nothing until a dispatcher accepts it."""

    id: str = Field(description="For the `accept` command. The same for as long as it proposes the same.")
    text: str = Field(description="What it does, in a sentence or two.")
    saves_s: int = Field(description="Weighted delay saved, less the price of lost calls and empty runs.")
    due: AwareDatetime = Field(description="It can be accepted until then.")
    events: list[dict[str, Any]] = Field(description="Lines of an events file that carry it out, in order.")
    steps: list[str] = Field(description="What happens to each train and unit, soonest first.")
    trains: list[RunPayload] = Field(description="Those that it cuts, cancels, diverts or reinstates.")
    calls: int = Field(description="How many passenger calls those have in the timetable.")
    calls_served: int = Field(description="How many of them are still served.")
    max_delay_s: int = Field(description="The longest delay at a stop, among the trains that it bears on.")


class TimetablePayload(BaseModel):
    """Every train in the horizon, as one consistent plan."""

    schema_: Literal[1] = Field(alias="schema", description="The version of this format.")
    revision: int = Field(description=_REVISION)
    generated_at: AwareDatetime = Field(description=_GENERATED_AT)
    objective: str = Field(description="The objective that the plan minimises.")
    measures: dict[str, float] = Field(description="The plan's value under each of the twelve objectives.")
    optimal: bool = Field(description="Proved: no plan that keeps what is frozen is better.")
    bound: float | None = Field(description="No such plan has a lower objective. Null until refined.")
    changes: list[ChangePayload] = Field(description="The decisions changed since the last timetable sent.")
    saved_s: int = Field(description="Weighted delay at stops saved against keeping the earlier order.")
    saved_final_s: int = Field(description="The same for the plain sum of delays at last stations.")
    warnings: list[str] = Field(description="What the plan had to relax or could not plan.")
    proposals: list[ProposalPayload] = Field([], description="Best first. Always sent, even if empty.")
    trains: list[TrainPayload] = Field(description="Finished and cancelled trains stay for a short while.")


class TimetablePartPayload(TimetablePayload):
    """A part of a timetable that is too large for the broker. Join the lists of one revision's parts."""

    part: int = Field(description="Its number, from 1.")
    parts: int = Field(description="How many this revision has.")


class BoardCallPayload(RunPayload, _Times):
    """A passenger stop at the station."""

    category: str = Field(description="The train's category, or empty.")
    status: TrainStatus = Field(description="The train's status.")
    from_: str = Field(alias="from", description="The name of the station where the train starts.")
    to: str = Field(description="The name of the station where it ends.")
    cause: str | None = Field(None, description="Why it is late or cancelled, in plain words.")


class StationPayload(BaseModel):
    """A station's next arrivals and departures, ready for a display."""

    station: str = Field(description="The station's id.")
    name: str = Field(description="Its name, or its id where it has none.")
    revision: int = Field(description=_REVISION)
    generated_at: AwareDatetime = Field(description=_GENERATED_AT)
    arrivals: list[BoardCallPayload] = Field(description="Soonest first.")
    departures: list[BoardCallPayload] = Field(description="Soonest first.")


class RejectionPayload(BaseModel):
    """A message that was refused, and so changed nothing."""

    time: AwareDatetime = Field(description="When it was refused.")
    topic: str = Field(description="Its topic, or the name of the feed or page that it came from.")
    reason: str = Field(description="Why.")
    payload: str = Field(description="The start of the message, as text.")


class AnswerPayload(BaseModel):
    """The answer to a command."""

    id: str | None = Field(description="The command's id. Null if it had none that could be read.")
    time: AwareDatetime = Field(description="When it was answered.")
    result: Result = Field(description="`duplicate`: it was accepted before, or has no further effect.")
    reason: str | None = Field(description="Why it was refused.")


class StatusPayload(BaseModel):
    """Whether the daemon is alive. `offline` comes with no other field."""

    state: Literal["online", "offline"] = Field(description="Online: subscribed, and has published a plan.")
    time: AwareDatetime | None = Field(None, description="When this heartbeat was sent.")
    heartbeat_s: float | None = Field(None, description="The next heartbeat is due within this.")
    revision: int | None = Field(None, description="The number of the latest plan.")
    plan_age_s: float | None = Field(None, description="Time since that plan was made.")
    feed_age_s: float | None = Field(None, description="Time since the last good report. Null: none yet.")
    leader: str | None = Field(None, description="The name of the daemon that leads. Null: it runs alone.")
    standbys: list[str] = Field([], description="The names of the daemons that are ready to take over.")
    problems: list[str] = Field([], description="What is wrong with the daemon at present, in plain words.")
