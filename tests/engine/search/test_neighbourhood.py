import random

import pytest

from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.cpsat.model import Model
from meetpass_engine.search.cpsat.neighbourhood import Neighbourhoods
from meetpass_engine.search.cpsat.piece import Piece, Scope, Surroundings, Timetable
from meetpass_engine.search.stop import MaxIterations
from tests.support.problems import ALWAYS_FEASIBLE, random_problem


def any_plan(problem):
    return solve_exact(problem, MaxIterations(5000), first_plan_only=True).plan


@pytest.mark.parametrize("seed", range(25))
def test_a_piece_holds_the_present_plan_and_its_best_fits_the_whole(seed):
    problem = random_problem(seed, trains=5, stations=4, features=ALWAYS_FEASIBLE | {"link"})
    plan, rng = any_plan(problem), random.Random(seed)
    timetable = Timetable(problem, plan)
    from_s = rng.choice(plan[: len(plan) // 2]).time_s
    trains = [train for train in rng.sample(range(5), 4) if timetable.run(train)[-1].time_s >= from_s]
    piece = Piece(Surroundings(problem), timetable, Scope(trains[:2], trains[2:], from_s, from_s + 25, 20))
    cost = plan_cost(piece.problem, piece.plan)
    model = Model(piece.problem, lambda: False, hint=piece.plan, ceilings=cost[:1], kept=piece.kept_order)
    model.minimise([0])
    model.program.use_hints()
    assert model.program.solve({"num_workers": 1, "fix_variables_to_their_hinted_value": True}).values

    best = model.plan(model.program.solve({"num_workers": 1}).values)
    merged = piece.merged(best)
    assert check_plan(problem, merged) == []
    gain = cost[0] - plan_cost(piece.problem, best)[0]
    assert plan_cost(problem, merged)[0] == plan_cost(problem, plan)[0] - gain


def test_neighbourhoods_descend_to_the_optimum_and_repeat():
    problem = random_problem(4, trains=5, stations=4, features=ALWAYS_FEASIBLE, objective="sum")
    start = any_plan(problem)

    def descend():
        plan, neighbourhoods = start, Neighbourhoods(problem, seed=1)
        for _ in range(8):
            if better := neighbourhoods.improve(plan, MaxIterations(500)):
                assert check_plan(problem, better) == []
                assert plan_cost(problem, better) < plan_cost(problem, plan)
                plan = better
        return plan

    plan, least = descend(), solve_exact(problem, MaxIterations(5000)).bound
    assert plan_cost(problem, start)[0] > plan_cost(problem, plan)[0] == least
    assert descend() == plan
    assert Neighbourhoods(problem).improve(start, MaxIterations(0)) is None
