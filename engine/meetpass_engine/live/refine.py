"""The slow answer: searches for a better plan for the trains that lose time, and those around them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from meetpass_engine.live.commit import commit
from meetpass_engine.live.parts import first_within, independent_groups
from meetpass_engine.live.settle import must_join, note_saving, reconsidered
from meetpass_engine.live.task import Task
from meetpass_engine.live.workspace import Calls, Workspace, same_route
from meetpass_engine.problem.check import plan_cost
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.result import OnProgress
from meetpass_engine.search.solver import solve
from meetpass_engine.search.stop import MaxIterations, Stop
from meetpass_engine.translate.objectives import gains_enough, unit

MAX_PLACES = 4000
"""Stations and blocks on the routes of one live refinement. A larger problem would hold up quick answers."""
_NEARBY_S = 1800
_REACH_S = 4 * 3600


@dataclass(frozen=True, slots=True)
class _Share:
    """A share of what is left of a budget."""

    whole: Stop
    share: float
    begun: float

    def __call__(self, iterations: int) -> float:
        used = self.whole(iterations)
        return 1.0 if used >= 1 else (used - self.begun) / ((1 - self.begun) * self.share)

    def remaining_s(self) -> float | None:
        whole_s, used = self.whole.remaining_s(), self.whole(0)
        if whole_s is None or used >= 1:
            return whole_s
        return max(0.0, whole_s * (1 - (1 - self.begun) * (1 - self.share) / (1 - used)))


def troubled_groups(work: Workspace, first: frozenset[RunKey], limit: int | None) -> list[list[RunKey]]:
    """The trains that lose time, `first` before the rest, and those that they might change places with."""
    entries = work.entries
    seeds = sorted(
        (key for key, entry in entries.items() if entry.improvable),
        key=lambda key: (key not in first, entries[key].next_at, key),
    )
    movable = [key for key, entry in entries.items() if entry.movable]
    if limit is not None and len(_within(work, movable, limit)) < len(movable):
        leading = _within(work, seeds, limit // 3)
        awaited = ((seed, *sorted(entries[seed].awaits)) for seed in leading)
        ranked = dict.fromkeys(chain(*awaited, _neighbours(work, leading), seeds))
        movable = _within(work, (key for key in ranked if key in entries and entries[key].movable), limit)
    groups = independent_groups(entries[key].train.run for key in movable)
    return [group for group in groups if any(entries[key].improvable for key in group)]


@dataclass(eq=False)
class Refinement:
    """Searches groups of planned trains, and puts each plan that gains enough on the board."""

    work: Workspace
    min_gain_s: int
    seed: int = 0
    on_progress: OnProgress | None = None
    restart: bool = False
    """The papers' methods start from nothing, and their plan is taken even if it is worse."""
    optimal: bool = True
    gap: float = 0
    """In the objective's units: at most this is left to gain in the groups that were searched."""
    improved: list[RunKey] = field(default_factory=list)

    def search(self, groups: Sequence[Sequence[RunKey]], stop: Stop) -> None:
        """Each group gets a share of the budget by its size, and leaves what it does not need to the next."""
        left = sum(map(len, groups))
        for keys in sorted(groups, key=len):
            self._improve(keys, _Share(stop, len(keys) / left, min(stop(0), 0.999)), None)
            left -= len(keys)

    def repair(self, proposal: Mapping[RunKey, Calls]) -> None:
        """Follows a refined plan as far as the newer facts allow."""
        entries = [entry for key in proposal if (entry := self.work.entries.get(key)) and entry.movable]
        runs = [
            entry.train.run for entry in entries if same_route(entry.train.run, proposal[entry.train.key])
        ]
        for keys in independent_groups(runs):
            self._improve(keys, MaxIterations(0), proposal)

    def _improve(self, keys: Sequence[RunKey], stop: Stop, proposal: Mapping[RunKey, Calls] | None) -> None:
        work = self.work
        entries = []
        for entry in [work.entries[key] for key in keys]:
            work.pause()
            if work.reopen_as_it_is(entry.train.key):
                entries.append(entry)
        keys = [entry.train.key for entry in entries]
        if keys and self._gains(Task(work, keys, _REACH_S), stop, proposal):
            self.improved += keys
        else:
            for entry in entries:
                work.pause()
                work.put(entry)

    def _gains(self, task: Task, stop: Stop, proposal: Mapping[RunKey, Calls] | None) -> bool:
        work, problem = task.work, task.problem
        work.pause()
        initial = task.sketch if proposal is None else task.sketch_of(proposal)
        work.pause()
        method = work.options.method if proposal is None else "greedy"
        restart = self.restart and method not in ("auto", "greedy", "exact")
        result = solve(
            problem,
            stop,
            method=method,
            seed=self.seed,
            initial=None if restart else initial,
            workers=work.options.workers,
            on_progress=self.on_progress,
            wait_in_stations=True,
        )
        for phase, spent_s in result.phase_s.items():
            work.phase_s[phase] += spent_s
        work.pause()
        published = plan_cost(problem, task.sketch)
        work.pause()
        paths = task.paths(result.plan or ())
        gains = result.plan is not None and (
            restart or gains_enough(work.objective, published, result.cost, self.min_gain_s)
        )
        taken = gains and not must_join(task, paths) and not reconsidered(task, paths)
        self.optimal &= result.status == "optimal" and taken == gains
        self.gap += ((result.cost if taken else published)[0] - result.bound) / unit(work.objective)
        if taken:
            note_saving(task, task.sketched, paths)
            commit(task, paths)
        return taken


def _within(work: Workspace, keys: Iterable[RunKey], places: int) -> list[RunKey]:
    """The first of some trains, until their routes have so many places."""
    return first_within(((key, len(work.entries[key].holdings)) for key in keys), places)


def _neighbours(work: Workspace, keys: Sequence[RunKey]) -> Iterator[RunKey]:
    """The trains on the same lines, nearest in time first."""
    nearest: dict[RunKey, int] = {}
    for key in keys:
        work.pause()
        for own in work.entries[key].holdings:
            if own.place % 2 == 0:
                continue
            for other in work.occupancy.near(own.use.resource, own.start - _NEARBY_S, own.end + _NEARBY_S):
                apart_s = abs(other.start - own.start)
                if apart_s < nearest.get(other.key, _NEARBY_S):
                    nearest[other.key] = apart_s
    return iter(sorted(nearest, key=lambda key: (nearest[key], key)))
