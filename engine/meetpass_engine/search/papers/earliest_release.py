"""The constraint-based heuristic of Isaai, "An intelligent search technique for solving train scheduling
problems: simulated annealing and constraint satisfaction".

Conflicts are settled in time order. Of two trains that ask for a block, the one that would release it
first goes first, and on a tie the one that is ready first. A block here is the stretch between two places
with a choice of tracks. The rule alone can deadlock a line, so it works on a whole valid plan: a
precedence changes only where both trains can then still reach their exits.
"""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search import greedy
from meetpass_engine.search.kernels.layout import DAWN, DUSK, FOREVER, NONE, SECOND, TICKS, Records
from meetpass_engine.search.papers.trial import Trial
from meetpass_engine.search.result import OnProgress, Result
from meetpass_engine.search.stop import Stop


class Conflict(NamedTuple):
    """One train waits for another to clear a block. Times are in ticks."""

    ready: int
    starts: int
    """When the waiting train goes on."""
    waiting: int
    moving: int
    taken: int
    """When the moving train entered the block."""
    waiting_is_quicker: bool


def earliest_release(
    problem: Problem,
    stop: Stop,
    *,
    seed: int = 0,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
) -> Result:
    """Makes one plan, with no randomness and whatever the objective. `stop` can only cut it short."""
    trial = Trial("earliest-release", problem, stop, start, on_progress)
    Dispatcher(trial).construct()
    return trial.result()


class Dispatcher:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._schedule = trial.schedule
        operations, uses = trial.schedule.workspace.operations, trial.schedule.workspace.uses
        # These are views, so they follow the working plan.
        self._time, self._placed = operations["time"], operations["placed"]
        self._previous, self._next = operations["previous"], operations["next"]
        self._duration, self._earliest = operations["duration"], operations["earliest"]
        self._train, self._is_choice = operations["train"], operations["is_choice"]
        self._limited = operations["limited"]
        self._first_use, self._end_use = operations["first_use"], operations["end_use"]
        self._use_before, self._user, self._use_train = uses["previous"], uses["operation"], uses["train"]

    def construct(self) -> bool:
        """Makes the heuristic's plan the working plan, and offers it. False if it finds none."""
        schedule = self._schedule
        order = np.array(greedy.start_order(schedule), np.int64)
        if not schedule.lay_out(schedule.to_times(())):
            return False
        if not schedule.place(order, may_push=False) and greedy.construct(schedule, self._trial.stop):
            return False
        self.settle(0, range(len(order)))
        self._trial.offer()
        return True

    def settle(self, since: int, trains: Container[int]) -> None:
        """Applies the rule to these trains' conflicts from a time on."""
        seen = set()
        changed = True
        while changed and not self._trial.stopped():
            changed = False
            for conflict in self.conflicts(since):
                pair = sorted((conflict.waiting, conflict.moving))
                since = conflict.ready
                if conflict.waiting_is_quicker and (since, *pair) not in seen:
                    seen.add((since, *pair))
                    if changed := (pair[0] in trains or pair[1] in trains) and self.swap(conflict):
                        break

    def swap(self, conflict: Conflict) -> bool:
        """Lets the waiting train go first. False, with the plan as it was, if either then has no way on."""
        schedule, trains = self._schedule, [conflict.waiting, conflict.moving]
        # Trains that queue behind the two would move up into their places, so they are planned again too.
        for behind in sorted(self._waits(conflict.starts, 0, conflict.starts), key=lambda wait: wait.starts):
            if behind.moving in trains and behind.waiting not in trains:
                trains.append(behind.waiting)
        before = schedule.working().times
        if schedule.cut_back(trains, min(conflict.ready, conflict.taken)) and schedule.place(
            trains, may_push=False
        ):
            return True
        schedule.load(before)
        return False

    def conflicts(self, since: int = 0) -> Iterator[Conflict]:
        """The waits of the working plan that begin from a time on, in order."""
        return self._waits(0, since, FOREVER)

    def _waits(self, ending_from: int, since: int, until: int) -> Iterator[Conflict]:
        started = np.flatnonzero(self._placed & (self._end_use > self._first_use))
        ready, starts = self._ready(started), self._time[started]
        waits = np.flatnonzero(
            (starts - ready >= SECOND) & (starts >= ending_from) & (since <= ready) & (ready <= until)
        )
        for wait in waits[np.argsort(ready[waits], kind="stable")]:
            index, ready_at = int(started[wait]), int(ready[wait])
            if (blocker := self._blocker(index)) != NONE:
                asked, taken, released = self._block_times(blocker)
                # If the moving train had to wait for the block, so would the other.
                enters = max(ready_at, taken) if asked < taken else ready_at
                quicker = (enters + self._run_through(index), ready_at) < (released, asked)
                waiting, moving = int(self._train[index]), int(self._train[blocker])
                yield Conflict(ready_at, int(starts[wait]), waiting, moving, taken, quicker)

    def _blocker(self, index: int) -> int:
        """The other train's operation that was the last to leave a resource that this one needs.

        Where a train may not be held, it waits earlier for what it needs later.
        """
        ahead = [index]
        while self._limited[ahead[-1]] and self._next[ahead[-1]] != DUSK:
            ahead.append(int(self._next[ahead[-1]]))
        rivals = [
            (self._time[self._next[self._user[before]]] - self._time[step], int(self._user[before]))
            for step in ahead
            for before in self._use_before[self._first_use[step] : self._end_use[step]]
            if self._use_train[before] not in (NONE, self._train[index])
        ]
        return max(rivals)[1] if rivals else NONE

    def _is_on_the_line(self, index: int) -> bool:
        holds = index not in (DAWN, DUSK) and self._end_use[index] > self._first_use[index]
        return bool(holds and not self._is_choice[index])

    def _block_times(self, index: int) -> list[int]:
        """When a train asks for, enters and leaves the block that an operation is in, to the second."""
        first = last = index
        while self._is_on_the_line(index) and self._is_on_the_line(self._previous[first]):
            first = self._previous[first]
        while self._is_on_the_line(index) and self._is_on_the_line(self._next[last]):
            last = self._next[last]
        times = self._ready(first), self._time[first], self._time[self._next[last]]
        return [int(time) & ~TICKS for time in times]

    def _ready(self, index: int | Records) -> Records:
        """When a train could start an operation, or each of many, if no other were in its way."""
        previous = self._previous[index]
        return np.asarray(
            np.maximum(self._time[previous] + self._duration[previous], self._earliest[index]) & ~TICKS
        )

    def _run_through(self, index: int) -> int:
        """The least time from the start of an operation to the end of its block."""
        duration = int(self._duration[index])
        while self._is_on_the_line(index) and self._is_on_the_line(index := self._next[index]):
            duration += int(self._duration[index])
        return duration
