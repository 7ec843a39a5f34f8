"""Dispatchers' orders."""

from typing import Annotated, Any, Literal

from pydantic import Field

from meetpass.messages.fields import (
    CALL_DESCRIPTION,
    PROVISIONAL_DESCRIPTION,
    Date,
    Duration,
    Flag,
    Index,
    Instant,
    Message,
    Name,
    Number,
    Runs,
    Text,
    TrainMessage,
)
from meetpass_engine.errors import InputError
from meetpass_engine.railway import events

MAX_ENTERED_EVENTS = 500
_WHICH = "Which command this is."


class Command(Message):
    id: Name = Field(description="Chosen by the sender, new for each command. The answer carries it.")
    author: Name | None = Field(None, description="Who gives it, for the logbook.")

    def to_event(self, runs: Runs | None = None) -> events.Event:
        raise InputError(f"{self.name} is only for a running daemon, and must come by itself")

    @property
    def name(self) -> str:
        return str(vars(self)["command"])

    def _values(self, *leaving_out: str) -> dict[str, Any]:
        return super()._values("author", *leaving_out)


class HoldCommand(Command, TrainMessage):
    """The train leaves the station no sooner than `until`."""

    command: Literal["hold"] = Field(description=_WHICH)
    station: Name = Field(description="Where the train is held.")
    until: Instant = Field(description="Its earliest departure.")
    call: Index | None = Field(None, description=CALL_DESCRIPTION)

    def to_event(self, runs: Runs | None = None) -> events.Hold:
        return events.Hold(**self._values("command"))


class PrecedenceCommand(Command, TrainMessage):
    """The train enters a section before the other train does."""

    command: Literal["precedence"] = Field(description=_WHICH)
    other: Name = Field(description="The train that goes second.")
    other_date: Date | None = Field(None, description="Its service day. Default: the run nearest to `time`.")
    from_: Name = Field(alias="from", description="The station at one end of the section.")
    to: Name = Field(description="The station at its other end.")

    def to_event(self, runs: Runs | None = None) -> events.Precedence:
        return events.Precedence(**self._values("command", "from_", "to"), section=(self.from_, self.to))


class TrackCommand(Command, TrainMessage):
    """The train uses this track at the station."""

    command: Literal["track"] = Field(description=_WHICH)
    station: Name = Field(description="The station's id or alias.")
    track: Name = Field(description="The track's id.")
    call: Index | None = Field(None, description=CALL_DESCRIPTION)

    def to_event(self, runs: Runs | None = None) -> events.FixTrack:
        return events.FixTrack(**self._values("command"))


class TurnCommand(Command, TrainMessage):
    """The unit of the train, which ends at the station, forms the other train, which starts there."""

    command: Literal["turn"] = Field(description=_WHICH)
    station: Name = Field(description="Where the unit turns.")
    other: Name = Field(description="The train that it forms.")
    other_date: Date | None = Field(None, description="Its service day. Default: the run nearest to `time`.")
    min_s: Duration = Field(0, description="The least time from the one's arrival to the other's departure.")
    shunts: Flag = Field(False, description="The unit waits in a siding, and so holds no track.")
    provisional: Flag = Field(False, description=PROVISIONAL_DESCRIPTION)

    def to_event(self, runs: Runs | None = None) -> events.Turn:
        return events.Turn(**self._values("command"))


class PriorityCommand(Command, TrainMessage):
    """The run has this weight in the objective."""

    command: Literal["priority"] = Field(description=_WHICH)
    weight: Number = Field(description="From 0 to 1000. An ordinary train has 1.")

    def to_event(self, runs: Runs | None = None) -> events.Priority:
        return events.Priority(**self._values("command"))


class ClearedCommand(Command, TrainMessage):
    """The train is off the place where it was last reported, and holds nothing until it is heard of again."""

    command: Literal["cleared"] = Field(description=_WHICH)
    date: Date | None = Field(None, description="The service day. Default: the run that was last heard of.")
    undo: Flag = Field(False, description="The train is still there after all.")

    def to_event(self, runs: Runs | None = None) -> events.Cleared:
        return events.Cleared(**self._values("command"))


class ObjectiveCommand(Command):
    """Plans minimise this objective, whatever the time of day, until the order is withdrawn."""

    command: Literal["objective"] = Field(description=_WHICH)
    objective: Name = Field(description="One of the twelve objectives, such as `max-delay`.")

    def to_event(self, runs: Runs | None = None) -> events.SetObjective:
        return events.SetObjective(**self._values("command"))


class WithdrawCommand(Command):
    """Ends an earlier order."""

    command: Literal["withdraw"] = Field(description=_WHICH)
    order: Name = Field(description="The earlier order's `id`.")

    def to_event(self, runs: Runs | None = None) -> events.Withdraw:
        return events.Withdraw(**self._values("command"))


class ReplanCommand(Command):
    """Plans every train anew, now."""

    command: Literal["replan"] = Field(description=_WHICH)


class EnterCommand(Command):
    """A dispatcher's reports and orders, taken in all together or not at all. They beat a feed's word."""

    command: Literal["enter"] = Field(description=_WHICH)
    lines: tuple[dict[str, Any], ...] = Field(
        alias="events",
        min_length=1,
        max_length=MAX_ENTERED_EVENTS,
        description="Lines of an events file. One with no `time` has the command's.",
    )


class AcceptCommand(Command):
    """Carries out a recovery proposal, whole or not at all."""

    command: Literal["accept"] = Field(description=_WHICH)
    proposal: Name = Field(description="Its `id` in `out/timetable`.")


class AcknowledgeCommand(Command):
    """Notes that a dispatcher has seen a decision. It changes no plan."""

    command: Literal["acknowledge"] = Field(description=_WHICH)
    decision: Annotated[Text, Field(min_length=1)] = Field(description="The decision's id.")
    text: Text = Field("", description="Its words as they were seen, so that a later change shows.")
    undo: Flag = Field(False, description="Takes the acknowledgement back.")


COMMANDS: dict[str, type[Command]] = {
    "hold": HoldCommand,
    "precedence": PrecedenceCommand,
    "track": TrackCommand,
    "turn": TurnCommand,
    "priority": PriorityCommand,
    "cleared": ClearedCommand,
    "objective": ObjectiveCommand,
    "replan": ReplanCommand,
    "withdraw": WithdrawCommand,
    "enter": EnterCommand,
    "accept": AcceptCommand,
    "acknowledge": AcknowledgeCommand,
}
