"""ACS-TS, from Ghoseiri and Morshedsolouk, "ACS-TS: train scheduling using ant colony system" (2006).

Trains are the cities of a travelling salesman. One ant of a group orders the trains of each direction.
The ants take turns at random, and each train chosen waits for all that were chosen before it.
"""

import random
from itertools import pairwise

from meetpass_engine.problem.model import Cost, Operation, Plan, Problem
from meetpass_engine.search.greedy import start_order
from meetpass_engine.search.papers.trial import Trial
from meetpass_engine.search.result import OnProgress, Result
from meetpass_engine.search.stop import Stop

# The values that the paper tuned: q0, rho and xi.
_GREED = 0.9
_GLOBAL_EVAPORATION = 0.35
_LOCAL_EVAPORATION = 0.2
_NEST = -1
"""Where each ant starts."""


def ant_colony(
    problem: Problem,
    stop: Stop,
    *,
    seed: int = 0,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
) -> Result:
    """Runs until it is stopped. One move is one group's plan."""
    trial = Trial("ant-colony", problem, stop, start, on_progress)
    order = start_order(trial.schedule)
    colony = _Colony(problem, order, random.Random(seed))
    best: tuple[Cost, list[int]] | None = None
    if trial.dispatch(order):
        best = trial.schedule.cost, order
        colony.base = 1 / (max(1, len(order)) * (1 + best[0][0]))
    while len(order) > 1 and not trial.stopped():
        order = colony.tour()
        trial.moves += 1
        if trial.dispatch(order) and (best is None or trial.schedule.cost < best[0]):
            best = trial.schedule.cost, order
        # A colony has as many groups as there are trains. After each colony, the best tour is marked.
        if best and trial.moves % len(order) == 0:
            colony.reinforce(best[1], 1 / (1 + best[0][0]))
    return trial.result()


class _Colony:
    def __init__(self, problem: Problem, order: list[int], rng: random.Random) -> None:
        self.base = 5e-6
        """The pheromone on an edge that no ant has marked."""
        self._random = rng
        self._pheromone: dict[tuple[int, int], float] = {}
        directions = [_direction(train) for train in problem.trains]
        self._fleets = [[t for t in order if directions[t] == way] for way in sorted(set(directions))]

    def tour(self) -> list[int]:
        """One group's order of dispatch."""
        waiting = [list(fleet) for fleet in self._fleets]
        at = [_NEST] * len(waiting)
        order = []
        while ants := [ant for ant, fleet in enumerate(waiting) if fleet]:
            ant = self._random.choice(ants)
            train = self._next_train(at[ant], waiting[ant])
            self._blend((at[ant], train), self.base, _LOCAL_EVAPORATION)
            waiting[ant].remove(train)
            at[ant] = train
            order.append(train)
        return order

    def reinforce(self, order: list[int], deposit: float) -> None:
        for fleet in map(set, self._fleets):
            for edge in pairwise([_NEST, *(train for train in order if train in fleet)]):
                self._blend(edge, deposit, _GLOBAL_EVAPORATION)

    def _next_train(self, at: int, waiting: list[int]) -> int:
        """The pseudorandom-proportional rule. Edges have no length, and a tie goes to the earlier train."""
        trails = [self._pheromone.get((at, train), self.base) for train in waiting]
        if self._random.random() <= _GREED:
            return waiting[trails.index(max(trails))]
        return self._random.choices(waiting, trails)[0]

    def _blend(self, edge: tuple[int, int], amount: float, share: float) -> None:
        trail = self._pheromone.get(edge, self.base)
        self._pheromone[edge] = trail + share * (amount - trail)


def _direction(train: tuple[Operation, ...]) -> bool:
    return any(use.direction and not use.momentary for operation in train for use in operation.uses)
