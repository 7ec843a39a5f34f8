"""The discrete-event model: each train moves as soon as it is ready, the track is free and it may."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Protocol

from meetpass.simulation import driving
from meetpass.simulation.disturbances import Blockage, LineFault, Mishaps
from meetpass.simulation.links import Links
from meetpass.simulation.track import Track
from meetpass.simulation.trains import Dispatcher, RunningTrain, Way
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.network import Section
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, RunKey


class Listener(Protocol):
    """Hears what happens to a train, once the train knows when it will be ready for its next move."""

    def of_event(self, traffic: "Traffic", train: RunningTrain, event: int) -> None:
        """An arrival or a departure, by its number."""

    def of_line_fault(self, train: RunningTrain, fault: LineFault, now: int) -> None:
        """The train fails or falls silent."""


class Traffic:
    def __init__(
        self, track: Track, dispatcher: Dispatcher, now: int, listener: Listener | None = None
    ) -> None:
        self.track = track
        self.now = self.moved_at = now
        self.trains: dict[RunKey, RunningTrain] = {}
        self.restrictions: Sequence[Restriction] = ()
        self._dispatcher = dispatcher
        self._links = Links(track, self.trains)
        self._listener = listener
        self._unfinished: list[RunningTrain] = []
        self._next_time: int | None = None

    @property
    def unfinished(self) -> Sequence[RunningTrain]:
        return self._unfinished

    @property
    def next_time(self) -> int | None:
        """When a train may next move. None: never, unless the dispatcher changes its mind."""
        return self._next_time

    def add(self, run: Run, mishaps: Mishaps) -> RunningTrain:
        train = self.trains[run.key] = RunningTrain(run, mishaps, run.start + mishaps.late_start_s)
        self._unfinished.append(train)
        self.wake()
        return train

    def tie(self, situation: Situation) -> None:
        """Bind the trains by the network's rules. To be done again when trains or their runs change."""
        self._links.tie(situation)
        self.wake()

    def withdraw(self, train: RunningTrain) -> None:
        """Take a train off the railway, wherever it is."""
        self.track.remove(train)
        if not train.finished:
            self._unfinished.remove(train)
        if self.trains.get(train.run.key) is train:
            del self.trains[train.run.key]
        self.wake()

    def rerun(self, train: RunningTrain, run: Run, mishaps: Mishaps) -> None:
        """Give a train a run that differs only in what is to come. One that has ended may go on."""
        if train.finished and len(run.calls) > len(train.run.calls):
            train.times.pop()
            train.spots[-1].occupants.append(train)
            self._unfinished.append(train)
        train.run, train.mishaps, self.trains[run.key] = run, mishaps, train
        if train.times and train.place % 2 == 0:
            train.ready = max(train.ready, self.due(train, 0))
        self.wake()

    def block(self, blockages: Iterable[Blockage]) -> None:
        """These, and the network's planned closures, are all that is closed."""
        self.track.set_blockages([*blockages, *self._planned_closures()])
        self.wake()

    def wake(self) -> None:
        """Have the waiting trains try again, because what held them may have changed."""
        self._next_time = self.now

    def advance(self, until: int) -> None:
        while self._next_time is not None and self._next_time <= until:
            self.now = self._next_time
            self._move_all_that_can()
        self.now = until

    def due(self, train: RunningTrain, dwell_s: int) -> int:
        """When a train that has just arrived may leave after such a dwell."""
        call = train.call
        keeps_time = call.stop == "passenger" or train.place == 0
        if call.stop == "operational":
            keeps_time |= call is train.run.calls[-1] or not self._dispatcher.early_running
        return max(train.times[-1] + dwell_s, (call.departure or 0) if keeps_time else 0)

    def _move_all_that_can(self) -> None:
        """Those that have waited longest go first, and each move may free the way for another."""
        while True:
            retries = []
            ready = (train for train in self._unfinished if train.ready <= self.now)
            for train in sorted(ready, key=lambda train: (train.ready, -train.run.weight)):
                if (retry := self._try(train)) == self.now:
                    break
                if retry is not None:
                    retries.append(retry)
            else:
                retries += (train.ready for train in self._unfinished if train.ready > self.now)
                self._next_time = min(retries, default=None)
                return

    def _try(self, train: RunningTrain) -> int | None:
        """Move the train and give the present time, or say when to try again: None for "when others move"."""
        if fault := driving.fault_reached(train):
            driving.suffer(train, fault, self.now)
            if self._listener:
                self._listener.of_line_fault(train, fault, self.now)
            return self.now
        if (braked := driving.braked_at(self.track, train, self.now)) > self.now:
            return braked
        if train.has_block_ahead:
            return self._try_next_block(train)
        released = self._links.released_at(train)
        if released is None or (released := max(released, self._dispatcher.not_before(train))) > self.now:
            return released
        retries = []
        for way in self._dispatcher.ways(train):
            opens = self.track.open_at(train, way, self.now)
            if opens == self.now and self._dispatcher.permits(train, way):
                self._move(train, way)
                return self.now
            if opens is not None and opens > self.now:
                retries.append(opens)
        return min(retries, default=None)

    def _try_next_block(self, train: RunningTrain) -> int | None:
        opens = self.track.next_block_at(train)
        if opens is None or opens > self.now:
            return opens
        driving.pass_signal(self.track, train, self.now)
        self.track.enter_next_block(train, self.now)
        driving.run_on(train, self.now)
        return self.now

    def _move(self, train: RunningTrain, way: Way) -> None:
        first = len(train.times)
        waited_from = max(train.ready, planned_time(train.run, first))
        train.longest_wait_s = max(train.longest_wait_s, self.now - waited_from)
        self.moved_at = self.now
        driving.pass_signal(self.track, train, self.now)
        for spot in way or (None,):
            self.track.move(train, spot, self.now)
        if train.finished:
            self._unfinished.remove(train)
        elif train.place % 2:
            driving.enter_line(train, self._running_time_s(train), self.now)
        else:
            train.ready = train.rolls_until = self.due(train, train.mishaps.dwell_s[train.place // 2])
        if self._listener:
            for event in range(first, len(train.times)):
                self._listener.of_event(self, train, event)

    def _running_time_s(self, train: RunningTrain) -> int:
        """Over the line that the train has just entered."""
        run, place, line = train.run, train.place, train.spots[-1]
        left, run_s = run.calls[place // 2], train.mishaps.run_s[place // 2 + 1]
        assert isinstance(line.where, Section)
        run_s = max([run_s, *self._restricted_s(line.where, line.id, run_s)])
        if int(line.id) not in line.where.lines_from(left.station):
            run_s += self.track.rules(run, place).wrong_line_s
        return run_s

    def _restricted_s(self, section: Section, line: str, run_s: int) -> Iterable[int]:
        for slow in self.restrictions:
            here = slow.place in [Place(section.start, section.end, track) for track in (None, line)]
            if here and slow.start <= self.now and (slow.end is None or self.now < slow.end):
                at_speed_s = 3600 * (section.length_km or 0) / slow.speed_kmh if slow.speed_kmh else 0
                yield max(run_s, round(at_speed_s)) + slow.extra_s

    def _planned_closures(self) -> Iterable[Blockage]:
        network = self.track.network
        dates = {key.date + dt.timedelta(days) for key in self.trains for days in (-1, 0, 1)}
        for rule in network.unavailable:
            periods = sorted({rule.on(date, network.timezone) for date in dates})
            yield from (Blockage(rule.place, *period) for period in periods)
