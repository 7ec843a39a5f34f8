"""One train's routes as variables and constraints.

Its operations are sorted into stages, so that a route takes one step in each. A step is an operation, or a
stage that the route skips in no time. Each stage has one time, whichever step is taken. So what is learnt
about a station holds for all its tracks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

from meetpass_engine.problem.model import NEVER, Operation
from meetpass_engine.search import windows
from meetpass_engine.search.proof.constraints import Constraints, false, true
from meetpass_engine.search.proof.kernels.layout import RANK, TRUE

_MOST_RANK = 1 << 30
_WIDEST_EXCLUSION = 6
"""Two steps of a stage exclude each other. That only speeds the search, so wider stages do without."""
_SKIP = Operation(0, (), max_duration_s=0)


def event_time(constraints: Constraints, earliest_s: int, latest_s: int) -> int:
    """The view of an event's time. Its rank follows it."""
    time = constraints.variable(earliest_s, latest_s)
    constraints.variable(0, _MOST_RANK)
    return time


class Routes:
    """The steps are numbered as the train's operations, and the skips after them."""

    def __init__(self, constraints: Constraints, train: Sequence[Operation], blocks: windows.Blocks) -> None:
        self._constraints = constraints
        self.steps = list(train)
        self._earliest_s = windows.earliest_starts(tuple(train), blocks)
        self._latest_s = windows.latest_starts(tuple(train), self._earliest_s, [NEVER - 1] * len(train))
        self.stage_of: dict[int, int] = {0: 0}
        """By step, for those that are on some route."""
        self.successors: dict[int, list[int]] = {}
        self.skips: dict[tuple[int, int], int] = {}
        """By stage, and by the operation that the route goes on with."""
        self._find_stages()
        self.stages: list[list[int]] = [[] for _ in range(self.stage_of[len(train) - 1] + 1)]
        for step, stage in self.stage_of.items():
            self.stages[stage].append(step)
        self._lows_s = [min([self._earliest_s[step] for step in steps]) for steps in self.stages]
        self.times = [
            event_time(constraints, low_s, max([self._latest_s[step] for step in steps]))
            for low_s, steps in zip(self._lows_s, self.stages, strict=True)
        ]
        self.taken = {0: TRUE}
        """By step: the Boolean view for "the route has it"."""
        self._unions: dict[tuple[int, ...], int] = {}
        self._choose_one_route()
        self._keep_windows()
        self._keep_durations()
        self._bridge_skips()

    def earliest_s(self, stage: int) -> int:
        return self._lows_s[stage]

    def takes_any(self, steps: Sequence[int]) -> int:
        """The Boolean view for "the route has one of these", which are of one stage."""
        if len(steps) == 1:
            return self.taken[steps[0]]
        stage = self.stages[self.stage_of[steps[0]]]
        if len(steps) == len(stage):
            return TRUE
        if (key := tuple(sorted(steps))) not in self._unions:
            union = self._unions[key] = self._constraints.boolean()
            others = [step for step in stage if step not in steps]
            for alike, view in ((steps, union), (others, union ^ 1)):
                self._constraints.any_of([false(view), *(true(self.taken[step]) for step in alike)])
                for step in alike:
                    self._constraints.any_of([false(self.taken[step]), true(view)])
        return self._unions[key]

    def _find_stages(self) -> None:
        stage_of = self.stage_of
        for index, operation in enumerate(self.steps):
            if index in stage_of:
                onward = [
                    step for step in dict.fromkeys(operation.successors) if self._latest_s[step] > -NEVER
                ]
                self.successors[index] = onward
                for step in onward:
                    stage_of[step] = max(stage_of.get(step, 0), stage_of[index] + 1)
        for index, onward in list(self.successors.items()):
            for position, step in enumerate(onward):
                if stage_of[step] > stage_of[index] + 1:
                    onward[position] = self._skip_to(step, stage_of[index] + 1)

    def _skip_to(self, operation: int, first_stage: int) -> int:
        step = operation
        for stage in reversed(range(first_stage, self.stage_of[operation])):
            if (stage, operation) not in self.skips:
                skip = self.skips[stage, operation] = len(self.steps)
                self.steps.append(_SKIP)
                self._earliest_s.append(self._earliest_s[operation])
                self._latest_s.append(self._latest_s[operation])
                self.stage_of[skip], self.successors[skip] = stage, [step]
            step = self.skips[stage, operation]
        return step

    def _choose_one_route(self) -> None:
        constraints, taken, successors = self._constraints, self.taken, self.successors
        for earlier, steps in zip(self.stages, self.stages[1:], strict=False):
            if len(steps) == 1:
                taken[steps[0]] = TRUE
                continue
            before = defaultdict(list)
            for step in earlier:
                for successor in successors[step]:
                    before[successor].append(step)
            for step in steps:
                if len(before[step]) == 1 and len(successors[before[step][0]]) == 1:
                    taken[step] = taken[before[step][0]]
                elif len(steps) == 2 and step == steps[1]:
                    taken[step] = taken[steps[0]] ^ 1
                else:
                    taken[step] = constraints.boolean()
                if len(before[step]) < len(earlier) and taken[step] != taken[before[step][0]]:
                    constraints.any_of([false(taken[step]), *(true(taken[one]) for one in before[step])])
            for step in earlier:
                if len(successors[step]) < len(steps) and taken[step] != taken[successors[step][0]]:
                    constraints.any_of([false(taken[step]), *(true(taken[one]) for one in successors[step])])
            if len(steps) > 2 or taken[steps[0]] != taken[steps[1]] ^ 1:
                constraints.any_of(true(taken[step]) for step in steps)
                for one, other in combinations(steps if len(steps) <= _WIDEST_EXCLUSION else (), 2):
                    constraints.any_of([false(taken[one]), false(taken[other])])

    def _beyond_least(self, steps: list[int], value: Callable[[int], int]) -> Iterable[tuple[int, int]]:
        """A stage's values, least first, each with the Boolean view for when it applies: always, for that."""
        if len(steps) == 1:
            return ((value(steps[0]), TRUE),)
        alike = defaultdict(list)
        for step in steps:
            alike[value(step)].append(step)
        least, *others = sorted(alike)
        return [(least, TRUE), *((other, self.takes_any(alike[other])) for other in others)]

    def _keep_windows(self) -> None:
        for time, steps in zip(self.times, self.stages, strict=True):
            if len(steps) > 1:
                for view, bound in (
                    (time, lambda step: self._earliest_s[step]),
                    (time ^ 1, lambda step: -min(self.steps[step].latest_s, NEVER - 1)),
                ):
                    for value, when in self._beyond_least(steps, bound):
                        if when != TRUE:
                            self._constraints.any_of([false(when), (view, value)])

    def _keep_durations(self) -> None:
        """Ranks do not fall along a route, and a skip's two ends are one event."""
        after = self._constraints.after
        for start, end, steps in zip(self.times, self.times[1:], self.stages, strict=False):
            for least_s, when in self._beyond_least(steps, lambda step: self.steps[step].min_duration_s):
                after(end, start, least_s, when)
                if least_s == 0:
                    after(end + RANK, start + RANK, 0)
            for back_s, when in self._beyond_least(steps, lambda step: -self.steps[step].max_duration_s):
                if back_s > -NEVER:
                    after(start, end, back_s, when)
            for step in steps:
                if self.steps[step] is _SKIP:
                    after(start + RANK, end + RANK, 0, self.taken[step])

    def _bridge_skips(self) -> None:
        """Redundant: a stage that may be skipped takes no time, but no route skips all in a row."""
        skipped = {stage for stage, _ in self.skips}
        for first in sorted(stage - 1 for stage in skipped if stage - 1 not in skipped):
            last = first + 1
            while last in skipped:
                last += 1
            self._bridge(first, last)

    def _bridge(self, first: int, last: int) -> None:
        since_s = dict.fromkeys(self.stages[first], 0)
        until_s = dict.fromkeys(self.stages[last], 0)
        for steps in self.stages[first:last]:
            for step in steps:
                end_s = since_s[step] + self.steps[step].min_duration_s
                for successor in self.successors[step]:
                    since_s[successor] = min(end_s, since_s.get(successor, end_s))
        for steps in reversed(self.stages[first + 1 : last]):
            for step in steps:
                self.successors[step].sort(key=until_s.__getitem__)
                until_s[step] = self.steps[step].min_duration_s + until_s[self.successors[step][0]]
        for stage in range(first + 1, last + 1):
            for least_s, when in self._beyond_least(self.stages[stage], since_s.__getitem__):
                self._constraints.after(self.times[stage], self.times[first], least_s, when)
            for least_s, when in self._beyond_least(self.stages[stage], until_s.__getitem__):
                if stage < last:
                    self._constraints.after(self.times[last], self.times[stage], least_s, when)
