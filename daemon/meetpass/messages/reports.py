"""Messages that say what has happened on the railway."""

import datetime as dt
from typing import Annotated, ClassVar, Literal

from pydantic import ConfigDict, Field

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
    Part,
    Runs,
    Seconds,
    Text,
    TrainMessage,
)
from meetpass_engine.errors import InputError
from meetpass_engine.railway import events, validation
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Call, RunKey, StopKind

_CallName = Annotated[Index | Name, Field(union_mode="left_to_right")]
_MAX_VIA = 100
_DELAY_FIELDS = ("delay_s", "arrival", "stopped")


class PositionMessage(TrainMessage):
    """A train arrived or departed (`station` and `event`), or was seen somewhere (`lat` and `lon`)."""

    open_ended: ClassVar[bool] = True

    station: Name | None = Field(None, description="The station's id or alias.")
    event: Literal["arrival", "departure"] | None = Field(None, description="What happened at `time`.")
    track: Name | None = Field(None, description="The station track that the train used.")
    call: Index | None = Field(None, description=CALL_DESCRIPTION)
    version: Index = Field(0, description="Of several reports of one event, the highest version stands.")
    withdrawn: Flag = Field(False, description="The event has not happened, or the sighting was wrong.")
    lat: Number | None = Field(None, description="Latitude in degrees, WGS 84.")
    lon: Number | None = Field(None, description="Longitude in degrees, WGS 84.")

    def to_event(self, runs: Runs | None = None) -> events.Position | events.Sighting:
        if self.station is not None and self.event is not None:
            return events.Position(**self._values("lat", "lon"))
        if self.lat is not None and self.lon is not None and self.event is None:
            return events.Sighting(**self._values("station", "event", "track", "call", "version"))
        raise InputError("a position needs station and event, or lat and lon")


class DelayMessage(TrainMessage):
    """A train leaves late (`delay_s`), arrives late (`arrival`) or stands (`stopped`). The latest stands."""

    model_config = ConfigDict(json_schema_extra={"anyOf": [{"required": [name]} for name in _DELAY_FIELDS]})
    open_ended: ClassVar[bool] = True

    delay_s: Seconds = Field(0, description="Seconds after the planned departure. 0 ends a delay.")
    arrival: Instant | None = Field(None, description="Its earliest arrival. It holds the line until then.")
    arrival_at: _CallName | None = Field(
        None, description="The station (text) or call (a number) of `arrival`, if it is not `station`."
    )
    stopped: Flag = Field(False, description="It stands where it is until further notice.")
    station: Name | None = Field(
        None, description="Default: that of its next departure for `delay_s`, and next arrival for `arrival`."
    )
    call: Index | None = Field(None, description=CALL_DESCRIPTION)
    cause: Text = Field("", description="In plain words, for displays.")

    def to_event(self, runs: Runs | None = None) -> events.Delay:
        if self.model_fields_set.isdisjoint(_DELAY_FIELDS):
            raise InputError("delay_s is missing; a delay needs delay_s, arrival or stopped")
        return events.Delay(**self._values())


class PlatformMessage(TrainMessage):
    """A train is announced at another track than the timetable's. The latest for a call stands."""

    station: Name = Field(description="The station's id or alias.")
    track: Name | None = Field(None, description="The track's id.")
    call: Index | None = Field(None, description=CALL_DESCRIPTION)
    withdrawn: Flag = Field(False, description="In place of `track`: the timetable's track holds after all.")

    def to_event(self, runs: Runs | None = None) -> events.PlatformChange:
        if self.withdrawn == (self.track is not None):
            raise InputError("a platform change needs either track or withdrawn")
        return events.PlatformChange(**self._values("withdrawn"))


class CancelMessage(TrainMessage):
    """Cancels a run, or the parts that `starts_at`, `ends_at`, `skips` and `gaps` say. The latest stands."""

    date: Date | None = Field(
        None,
        description="The service day or, if the train has no run then, the calendar date of its start. "
        "Default: the run nearest to `time`.",
    )
    calendar_date: Date | None = Field(None, description="In place of `date`: the date on which it starts.")
    starts_at: _CallName | None = Field(None, description="Its new first station (text) or call (a number).")
    ends_at: _CallName | None = Field(None, description="Its new last station (text) or call (a number).")
    skips: tuple[_CallName, ...] = Field(
        (), max_length=validation.MAX_EXTRA_CALLS, description="Stops that it runs through."
    )
    gaps: tuple[tuple[_CallName, _CallName], ...] = Field(
        (),
        max_length=validation.MAX_EXTRA_CALLS,
        description="Pairs of stations or calls. It ends at the first, and starts anew from the second.",
    )
    undo: Flag = Field(False, description="The train runs as timetabled after all.")
    provisional: Flag = Field(False, description=PROVISIONAL_DESCRIPTION)
    cause: Text = Field("", description="In plain words, for displays.")

    def to_event(self, runs: Runs | None = None) -> events.Cancellation:
        return events.Cancellation(**self._values("date", "calendar_date"), date=self._service_day(runs))

    def _service_day(self, runs: Runs | None) -> dt.date | None:
        if self.date and self.calendar_date:
            raise InputError("give date or calendar_date, not both")
        date = self.date or self.calendar_date
        if date is None:
            return None
        validation.check_date(date)
        if runs is None:
            if self.calendar_date:
                raise InputError("calendar_date cannot be read without a timetable")
            return date
        railway = runs.railway if isinstance(runs, Situation) else runs
        on_that_day = runs.run(RunKey(self.train, date))
        if self.date and on_that_day:
            return date
        if run := railway.run_starting_on(self.train, date):
            return run.key.date
        if on_that_day and railway.run(on_that_day.key):
            raise InputError(f"no run of train {self.train} starts on {date}")
        return date


class ExtraCall(Part):
    """A station at which an extra train calls. Stations between two calls are filled in."""

    station: Name = Field(description="The station's id or alias.")
    arrival: Instant | None = Field(None, description="Default: worked out from running times.")
    departure: Instant | None = Field(None, description="Needed at the first call.")
    stop: StopKind = Field("passenger", description="Why the train stops, or `pass`.")
    track: Name | None = Field(None, description="The announced track.")
    min_run_s: Duration | None = Field(None, description="Least running time from the previous call.")
    min_dwell_s: Duration | None = Field(None, description="Least time at this station.")
    stop_id: Name | None = Field(None, description="The stop's id in GTFS output.")
    sequence: Index | None = Field(None, description="The call's `stop_sequence` in GTFS output.")

    def to_call(self) -> Call:
        values = dict(vars(self))
        return Call(arrival_s=values.pop("arrival"), departure_s=values.pop("departure"), **values)


class ExtraMessage(TrainMessage):
    """A run that is not in the timetable, or replaces one that is. The latest stands."""

    date: Date | None = Field(None, description="The service day. Default: the date of its first departure.")
    calls: tuple[ExtraCall, ...] = Field(
        max_length=validation.MAX_EXTRA_CALLS,
        description="In running order. None at all withdraws the train.",
    )
    category: Text = Field("", description="A category of the network file, which gives weight and rules.")
    provisional: Flag = Field(False, description=PROVISIONAL_DESCRIPTION)

    def to_event(self, runs: Runs | None = None) -> events.ExtraTrain:
        return events.ExtraTrain(**self._values("calls"), calls=tuple(call.to_call() for call in self.calls))


class _Notice(Message):
    id: Name = Field(description="Chosen by the sender. A later message with this id replaces this one.")
    from_: Name | None = Field(None, alias="from", description="The station at one end of the section.")
    to: Name | None = Field(None, description="The station at its other end.")
    via: tuple[Name, ...] = Field(
        (), max_length=_MAX_VIA, description="For a stretch of several sections: each station in between."
    )
    start: Instant | None = Field(None, description="When it begins. Default: `time`.")
    end: Instant | None = Field(None, description="When it ends. Default: until further notice.")
    lifted: Flag = Field(False, description="Ends it now. Only `id` and `time` are then needed.")

    @property
    def _start(self) -> int:
        return self.time if self.start is None else self.start


class ClosureMessage(_Notice):
    """Closes a section (`from` and `to`) or a station (`station`): all of it, or one `track`."""

    station: Name | None = Field(None, description="The station, in place of `from` and `to`.")
    track: Name | None = Field(None, description="A station track's id or a line's number. Default: all.")
    cause: Text = Field("", description="In plain words, for displays.")

    def to_event(self, runs: Runs | None = None) -> events.Closure:
        if self.lifted:
            return events.Closure(id=self.id, time=self.time)
        if self.from_ and self.to and not self.station:
            place = Place(self.from_, self.to, self.track)
        elif self.station and not (self.from_ or self.to):
            place = Place(self.station, None, self.track)
        else:
            raise InputError("a closure needs either from and to, or station, or lifted")
        return events.Closure(
            **self._values("from_", "to", "station", "track", "start", "lifted"),
            place=place,
            start=self._start,
        )


class RestrictionMessage(_Notice):
    """Slows the trains that enter a section, by `speed_kmh`, `extra_s` or both."""

    track: Name | None = Field(None, description="A line's number. Default: all lines.")
    speed_kmh: Number | None = Field(None, description="The speed limit. The section needs a `length_km`.")
    extra_s: Seconds = Field(0, description="Added to the running time.")

    def to_event(self, runs: Runs | None = None) -> events.Restriction:
        if self.lifted:
            return events.Restriction(id=self.id, time=self.time)
        if not (self.from_ and self.to):
            raise InputError("a restriction needs from and to, or lifted")
        return events.Restriction(
            **self._values("from_", "to", "track", "start", "lifted"),
            place=Place(self.from_, self.to, self.track),
            start=self._start,
        )
