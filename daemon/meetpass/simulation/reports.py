"""What the planner gets to hear, and when: positions that are late or lost, and estimates that are wrong."""

import heapq
from collections.abc import Iterator
from itertools import count

from meetpass.simulation.disturbances import Blockage
from meetpass.simulation.traffic import Traffic
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.railway.events import Closure, Delay, Event, Position

_WORTH_TELLING_S = 60
LATE_START = "late start"
LONG_STOP = "long stop"


class Reports:
    """A queue of messages. Each says only what its sender knows when it is sent."""

    def __init__(self) -> None:
        self._queue: list[tuple[int, int, Event]] = []
        self._numbers = count()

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

    def of_enquiry(self, train: RunningTrain, now: int) -> None:
        """The driver's answer: the train's last event, and that it has got no further."""
        if train.times:
            self._of_position(train, train.place, now - train.times[-1])
        self._of_delay(train, len(train.times) // 2, now, now)

    def _of_position(self, train: RunningTrain, event: int, lag_s: int | None) -> None:
        call = train.run.calls[event // 2]
        if lag_s is None or (call.departure if event % 2 else call.arrival) is None:
            return
        position = Position(
            train=train.run.key.train,
            date=train.run.key.date,
            time=train.times[event],
            station=call.station,
            event="departure" if event % 2 else "arrival",
            track=train.spots[event - event % 2].id,
            call=event // 2,
        )
        self._send(position.time + lag_s, position)

    def _of_fault(self, train: RunningTrain, index: int, begins: int, ends: int, cause: str) -> None:
        if ends - begins < _WORTH_TELLING_S:
            return
        for time, estimate in _estimates(begins, ends, train.mishaps.guess_factors[index]):
            self._of_delay(train, index, time, estimate, cause)

    def _of_delay(self, train: RunningTrain, index: int, time: int, until: int, cause: str = "") -> None:
        call, key = train.run.calls[index], train.run.key
        delay = Delay(
            train=key.train,
            date=key.date,
            time=time,
            delay_s=max(0, until - call.last),
            station=call.station,
            call=index,
            cause=cause,
        )
        self._send(time, delay)

    def _send(self, arrives: int, event: Event) -> None:
        heapq.heappush(self._queue, (arrives, next(self._numbers), event))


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
