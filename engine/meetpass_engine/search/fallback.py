"""Where the heuristic finds no plan, CP-SAT finds one or proves that there is none."""

from meetpass_engine.problem.model import Event
from meetpass_engine.search import greedy
from meetpass_engine.search.bounds import restricted
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.result import Result
from meetpass_engine.search.schedule import Schedule


def find_any_plan(
    schedule: Schedule, incumbent: Incumbent, stuck: tuple[int, ...], seed: int, workers: int
) -> Result:
    """Solve the stuck trains alone and fit the others around them. Any that then stick join the first.

    If some trains have no plan by themselves, the whole has none, and the result names them.
    """
    problem = schedule.problem
    everyone = set(range(len(problem.trains)))
    core = set(stuck) or everyone
    while True:
        trains = sorted(core)
        part = solve_exact(
            restricted(problem, trains), incumbent, seed=seed, workers=workers, first_plan_only=True
        )
        if core == everyone:
            incumbent.take(part, schedule, "cp-sat")
            return part
        if part.plan is None:
            return Result(part.status, stuck=tuple(trains))
        sketch = tuple(Event(time_s, trains[train], operation) for time_s, train, operation in part.plan)
        more = set(greedy.construct(schedule, incumbent, schedule.to_times(sketch)))
        if not more:
            schedule.book()
            incumbent.collect(schedule, "cp-sat")
            return Result("feasible")
        core = everyone if more <= core else core | more
