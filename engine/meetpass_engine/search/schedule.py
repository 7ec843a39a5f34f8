"""The Python face of the kernels: one problem, a working plan for it, and the best plan so far."""

from collections.abc import Callable, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import NEVER, Cost, Event, Plan, Problem
from meetpass_engine.search.kernels import building, moves
from meetpass_engine.search.kernels.layout import FOREVER, TICK_BITS, TICKS, Records
from meetpass_engine.search.kernels.packing import pack
from meetpass_engine.search.kernels.workspace import Workspace

_NO_COST = np.iinfo(np.int64).max


class Snapshot(NamedTuple):
    """A plan in the kernels' form: a time in ticks for each operation, or `FOREVER` off the route."""

    cost: Cost
    times: Records


class Packed(NamedTuple):
    """A problem that is in the kernels' form already."""

    workspace: Workspace
    ranks: int
    """How many objectives it has."""
    origin_s: int
    """The problem's zero, in the workspace's seconds."""
    unpack: Callable[[], Problem]
    """Gives the problem itself, for the methods that do not work on arrays."""


class Schedule:
    """Builds and improves plans for one problem. It belongs to one thread at a time."""

    def __init__(self, problem: Problem | Packed, seed: int = 0) -> None:
        if isinstance(problem, Problem):
            given = problem
            problem = Packed(pack(given), len(given.objectives), 0, lambda: given)
        self._packed = problem
        self.workspace, self.ranks = problem.workspace, problem.ranks
        self.state = self.workspace.state[0]
        self.state["random"] = (seed * 0x9E3779B97F4A7C15 + 1) % (1 << 63)
        self.has_stay_costs = bool(self.workspace.trains["has_stay_cost"].any())
        self.all_trains = np.arange(len(self.workspace.trains))
        self._entries = self.workspace.trains["entry"][self.workspace.trains["standing"]]
        self._entry_times = self.workspace.operations["earliest"][self._entries]
        self.set_cap(0)

    @property
    def problem(self) -> Problem:
        return self._packed.unpack()

    def fork(self, seed: int) -> "Schedule":
        """An independent copy, for another thread."""
        return Schedule(self._packed._replace(workspace=self.workspace.copy()), seed)

    # Making a working plan. Each of these offers its result as the best plan.

    def build(self, order: Sequence[int] | Records, *, may_push: bool = True) -> int | None:
        """Plan all trains afresh, one at a time in this order. Gives the first that finds no path, or None.

        Without `may_push`, a train only takes gaps that delay none of the trains before it.
        """
        return self.complete(np.full(len(self.workspace.operations), FOREVER), order, may_push=may_push)

    def complete(
        self,
        times: Records,
        order: Sequence[int] | Records,
        *,
        may_push: bool = True,
        keep_times: bool = False,
    ) -> int | None:
        """Adopt sketched routes and orders, and insert the rest as `build` does. -1 if no times fit."""
        order = np.asarray(order, np.int64)
        if not self.lay_out(times, keep_times=keep_times):
            return -1
        placed = building.place(self.workspace, order, may_push)
        if placed < len(order):
            return int(order[placed])
        self.book(shorten_stays=False)
        return None

    def lay_out(self, times: Records, *, keep_times: bool = False) -> bool:
        """Adopt sketched routes and orders alone, at the earliest times or no earlier than the sketch's."""
        times = times.copy()
        # A train that stands on the line is there whatever the sketch says, and ahead of the sketch's past.
        misplaced = (times[self._entries] & ~TICKS != self._entry_times) | (times.min() < 0)
        true_times = np.where(self._entry_times > 0, self._entry_times, -FOREVER // 2)
        times[self._entries[misplaced]] = true_times[misplaced]
        sketched = np.flatnonzero(times < FOREVER)
        in_order = sketched[np.argsort(times[sketched], kind="stable")]
        return building.lay_out(self.workspace, times, in_order, keep_times)

    def cut_back(self, trains: Sequence[int], time: int) -> bool:
        """Take these trains, each named once, out of a whole working plan from a time in ticks on."""
        return moves.cut_back(self.workspace, np.array(trains, np.int64), int(time))

    def place(self, order: Sequence[int] | Records, *, may_push: bool = True) -> bool:
        """Complete these trains' routes, in this order. False if one finds no path."""
        return building.place(self.workspace, np.array(order, np.int64), may_push) == len(order)

    def load(self, times: Records) -> bool:
        """Make a whole, valid plan the working plan."""
        # Earliest times may cost more where stays are costed, or take too long to find under limited waits.
        choices = (True,) if self.has_stay_costs else (False, True)
        return any(self.complete(times, self.all_trains, keep_times=keep) is None for keep in choices)

    def book(self, *, shorten_stays: bool = True, off_the_line: bool = False) -> None:
        """Cost the working plan, which must be whole, after moving its waits as asked."""
        building.book(self.workspace, shorten_stays, off_the_line)

    def anneal(self, temperature: float, count: int, effort: int) -> int:
        """Make up to `count` moves on a whole working plan, within so much effort. Gives the number made."""
        return moves.anneal(self.workspace, float(temperature), count, effort)

    def set_cap(self, cap: int) -> None:
        """Under an objective that is a maximum, steer by what exceeds `cap`."""
        building.set_cap(self.workspace, cap)

    # Reading.

    @property
    def cost(self) -> Cost:
        """Of the working plan."""
        first = (
            self.workspace.trains["first"].max(initial=0) if self.state["is_maximum"] else self.state["first"]
        )
        return (int(first), int(self.state["second"]), int(self.state["third"]))[: self.ranks]

    @property
    def best_cost(self) -> Cost:
        """Empty before there is a plan."""
        cost = int(self.state["kept_first"]), int(self.state["kept_second"]), int(self.state["kept_third"])
        return () if cost[0] == _NO_COST else cost[: self.ranks]

    def cost_alone(self) -> Cost:
        """A lower bound on each objective, from each train alone on the railway."""
        return tuple(building.cost_alone(self.workspace, rank) for rank in range(self.ranks))

    def working(self) -> Snapshot:
        operations = self.workspace.operations
        return Snapshot(self.cost, np.where(operations["placed"], operations["time"], FOREVER))

    def best(self) -> Snapshot:
        return Snapshot(self.best_cost, self.workspace.operations["kept"].copy())

    def to_plan(self, times: Records) -> Plan:
        used = np.flatnonzero(times < FOREVER)
        used = used[np.argsort(times[used], kind="stable")]
        trains = self.workspace.operations["train"][used]
        indices = used - self.workspace.trains["entry"][trains]
        times_s = (times[used] >> TICK_BITS) - self._packed.origin_s
        rows = zip(times_s.tolist(), trains.tolist(), indices.tolist(), strict=True)
        return tuple(map(tuple.__new__, repeat(Event), rows))  # several times faster than calling Event

    def to_times(self, sketch: Plan) -> Records:
        """Events that name no operation of the problem are left out. Order within a second is kept."""
        trains, operations = self.workspace.trains, self.workspace.operations
        times = np.full(len(operations), FOREVER)
        events = np.fromiter(chain.from_iterable(sketch), np.int64, 3 * len(sketch)).reshape(-1, 3)
        time_s, train, index = events[(events[:, 1] >= 0) & (events[:, 1] < len(trains))].T
        operation = trains["entry"][train] + index
        known = (index >= 0) & (operation <= trains["exit"][train])
        time_s, operation = time_s[known].clip(-NEVER, NEVER) + self._packed.origin_s, operation[known]
        order = np.argsort(time_s, kind="stable")
        time_s, operation = time_s[order], operation[order]
        turn = np.arange(len(order)) - np.searchsorted(time_s, time_s)
        times[operation] = (time_s << TICK_BITS) + np.minimum(turn, TICKS)
        return times

    def starts_s(self) -> Records:
        """For each train, the earliest that it can take a resource."""
        operations, trains = self.workspace.operations, self.workspace.trains
        if not len(trains):
            return np.zeros(0, np.int64)
        real = operations[: trains["exit"][-1] + 1]
        holding = np.flatnonzero(real["end_use"] > real["first_use"])
        first = np.append(holding, len(real))[np.searchsorted(holding, trains["entry"])]
        starts = np.maximum(
            real["earliest"][np.minimum(first, trains["exit"])], real["earliest"][trains["entry"]]
        )
        return np.asarray(starts >> TICK_BITS)
