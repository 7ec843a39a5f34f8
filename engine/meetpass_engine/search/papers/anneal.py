"""HeuSA, Isaai's simulated annealing around the earliest-release heuristic.

A move picks a train that waits for another, lets it go first, and settles the two trains' later conflicts
by the heuristic.
"""

import math
import random

from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search.papers.earliest_release import Dispatcher
from meetpass_engine.search.papers.trial import Trial
from meetpass_engine.search.result import OnProgress, Result
from meetpass_engine.search.stop import Stop

# The paper's alpha and beta for weighted waiting time.
_COOLING = 0.92
_LENGTHENING = 1.015
_FIRST_ACCEPTANCE = 0.6
"""At the first temperature, the chance of accepting a plan that costs twice as much."""
_FROZEN = 1e-4
"""The share of the first temperature at which a cooling ends."""


def anneal(
    problem: Problem,
    stop: Stop,
    *,
    seed: int = 0,
    start: Plan | None = None,
    on_progress: OnProgress | None = None,
) -> Result:
    """Cools again from the best plan until it is stopped, or until no train waits."""
    trial = Trial("anneal", problem, stop, start, on_progress)
    dispatcher = Dispatcher(trial)
    rng = random.Random(seed)
    going = dispatcher.construct()
    while going and not trial.stopped():
        going = trial.schedule.load(trial.schedule.best().times) and _cool(trial, dispatcher, rng)
    return trial.result()


def _cool(trial: Trial, dispatcher: Dispatcher, rng: random.Random) -> bool:
    """One cooling from the working plan. False if that plan has no move."""
    schedule, began = trial.schedule, trial.moves
    current = schedule.working()
    hottest = temperature = (1 + current.cost[0]) / -math.log(_FIRST_ACCEPTANCE)
    moves_a_step = 1.0
    while temperature > _FROZEN * hottest:
        for _ in range(round(moves_a_step)):
            if trial.stopped() or not (conflicts := list(dispatcher.conflicts())):
                return trial.moves > began
            conflict = rng.choice(conflicts)
            trial.moves += 1
            if not dispatcher.swap(conflict):
                continue
            dispatcher.settle(conflict.starts, (conflict.waiting, conflict.moving))
            trial.offer()
            rise = schedule.cost[0] - current.cost[0]
            if rise <= 0 or rng.random() < math.exp(-rise / temperature):
                current = schedule.working()
            else:
                schedule.load(current.times)
        temperature *= _COOLING
        moves_a_step *= _LENGTHENING
    return True
