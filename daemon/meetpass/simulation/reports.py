"""What the planner gets to hear, and when: positions that are late or lost, and estimates that are wrong."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from meetpass.simulation.disturbances import Blockage, LineFault
from meetpass.simulation.traffic import Traffic
from meetpass.simulation.trains import RunningTrain, Stay
from meetpass.simulation.units import unit_of
from meetpass_engine.railway.events import Cleared, Closure, Delay, Event, Position

_WORTH_TELLING_S = 60
LATE_START = "late start"
LONG_STOP = "long stop"
FAILURE = "train failure"
DRIVERS_WORD = "driver's word"
CAUSES = LATE_START, LONG_STOP, FAILURE, DRIVERS_WORD
"""Every delay that a simulated train tells of has one of these."""


class _Struck(NamedTuple):
    """A fault on the line, and when it began."""

    fault: LineFault
    time: int

    @property
    def moves_at(self) -> int:
        return self.time + self.fault.stands_s


class Reports:
    """A queue of messages. Each says only what its sender knows when it is sent."""

    def __init__(self) -> None:
        self._queue: list[tuple[int, int, Event]] = []
        self._numbers = count()
        self._silent_until: dict[RunningTrain, int] = {}
        self._faults: dict[RunningTrain, _Struck] = {}
        """Each train's latest."""

    @property
    def next_time(self) -> int | None:
        return self._queue[0][0] if self._queue else None

    def until(self, now: int) -> Iterator[Event]:
        """Take the messages that have come by now."""
        while self._queue and self._queue[0][0] <= now:
            yield heapq.heappop(self._queue)[2]

    def of_start(self, train: RunningTrain) -> None:
        """Nothing is said of a late start until the train is due."""
        first = train.run.calls[0]
        self._of_fault(train, 0, first.first, train.ready, LATE_START)

    def of_event(self, traffic: Traffic, train: RunningTrain, event: int) -> None:
        """A stop that proves long is told from when the train would have been ready if all had gone well."""
        self._of_position(train, event, train.mishaps.report_lags_s[event])
        if event % 2 == 0 and 0 < event == train.place:
            due = traffic.due(train, train.call.min_dwell_s)
            self._of_fault(train, event // 2, due, train.ready, LONG_STOP)

    def of_blockage(self, name: str, blockage: Blockage) -> None:
        place, start, end, factor = blockage
        for time, estimate in _estimates(start, end, factor):
            self._send(time, Closure(id=name, time=time, place=place, start=start, end=estimate))

    def send(self, event: Event) -> None:
        """A message that no train sends. It comes at its own time."""
        self._send(event.time, event)

    def of_line_fault(self, train: RunningTrain, fault: LineFault, now: int) -> None:
        self._faults[train] = _Struck(fault, now)
        self._silent_until[train] = max(now + fault.silent_s, self._silent_until.get(train, 0))
        if not fault.silent_s:
            self._of_failure(train, now)

    def of_call(self, train: RunningTrain, now: int) -> None:
        """A driver's answer to the dispatcher: the train's last event, and how soon its next can be.

        A driver who has given a guess of a fault's end, and is still to renew it, adds nothing to that.
        """
        if train.times:
            last = train.place if _is_seen(train, train.place) else train.place - 1
            self._of_position(train, last, now - train.times[last])
        if train.is_on_line and not self._has_failed(train, now):
            self._of_arrival(train, now, max(now, train.ready) + train.run_s - train.covered_s, DRIVERS_WORD)
        elif not train.finished and train.ready <= now:
            self._of_delay(train, len(train.times) // 2, now, now, DRIVERS_WORD)

    def of_search(self, train: RunningTrain, now: int) -> None:
        """A train is found, and is in touch from then on. One that has ended is said to have cleared."""
        was_silent, self._silent_until[train] = self.is_silent(train, now), 0
        if was_silent and self._has_failed(train, now):
            self._of_failure(train, now)
        self.of_call(train, now)
        if train.finished and not train.ties:
            self._send(now, Cleared(train=train.run.key.train, date=train.run.key.date, time=now))

    def is_silent(self, train: RunningTrain, time: int) -> bool:
        return time < self._silent_until.get(train, 0)

    def _has_failed(self, train: RunningTrain, now: int) -> bool:
        return train in self._faults and now < self._faults[train].moves_at

    def _of_failure(self, train: RunningTrain, now: int) -> None:
        """First that the train has stopped, and then guesses of its arrival."""
        key, struck = train.run.key, self._faults[train]
        self._tell(train, now, Delay(train=key.train, date=key.date, time=now, stopped=True, cause=FAILURE))
        to_run_s = round(train.run_s * (1 - struck.fault.share))
        diagnosed = min(now + struck.fault.diagnosis_s, struck.moves_at - 1)
        for time, estimate in _estimates(diagnosed, struck.moves_at, struck.fault.guess_factor):
            self._of_arrival(train, time, estimate + to_run_s, FAILURE)

    def _of_arrival(self, train: RunningTrain, time: int, arrival: int, cause: str) -> None:
        key, index = train.run.key, len(train.times) // 2
        delay = Delay(
            train=key.train,
            date=key.date,
            time=time,
            arrival=arrival,
            station=train.call.station,
            call=train.first_call + index,
            cause=cause,
        )
        self._tell(train, time, delay)

    def _of_position(self, train: RunningTrain, event: int, lag_s: int | None) -> None:
        call = train.run.calls[event // 2]
        if lag_s is None or not _is_seen(train, event):
            return
        position = Position(
            train=train.run.key.train,
            date=train.run.key.date,
            time=train.times[event],
            station=call.station,
            event="departure" if event % 2 else "arrival",
            track=train.spots[event - event % 2].id,
            call=train.first_call + event // 2,
        )
        self._tell(train, position.time + lag_s, position)

    def _of_fault(self, train: RunningTrain, index: int, begins: int, ends: int, cause: str) -> None:
        if ends - begins < _WORTH_TELLING_S:
            return
        for time, estimate in _estimates(begins, ends, train.mishaps.guess_factors[index]):
            self._of_delay(train, index, time, estimate, cause)

    def _of_delay(self, train: RunningTrain, index: int, time: int, until: int, cause: str) -> None:
        call, key = train.run.calls[index], train.run.key
        delay = Delay(
            train=key.train,
            date=key.date,
            time=time,
            delay_s=max(0, until - call.last),
            station=call.station,
            call=train.first_call + index,
            cause=cause,
        )
        self._tell(train, time, delay)

    def _tell(self, train: RunningTrain, arrives: int, event: Event) -> None:
        """What a train sends while it is silent is lost."""
        if not self.is_silent(train, arrives):
            self._send(arrives, event)

    def _send(self, arrives: int, event: Event) -> None:
        heapq.heappush(self._queue, (arrives, next(self._numbers), event))


def _is_seen(train: RunningTrain, event: int) -> bool:
    """Whether an event is a movement. A train that ends makes none if its unit stays on the track."""
    call = train.run.calls[event // 2]
    if event % 2 == 0:
        return call.arrival is not None
    stays = call is train.run.calls[-1] and len(unit_of(Stay(train, event - 1))) > 1
    return call.departure is not None and not stays


def _estimates(begins: int, ends: int, factor: float) -> Iterator[tuple[int, int]]:
    """When each estimate of a fault's end is given, and what it says.

    One that has run out is renewed, and one that proves too long is corrected as the fault ends.
    """
    time = begins
    while time < ends:
        estimate = time + 60 * max(1, round((ends - time) * factor / 60))
        yield time, estimate
        time = estimate
    if time > ends:
        yield ends, ends
