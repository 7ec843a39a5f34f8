"""What the papers' methods share: a working plan, the best so far, and the count of moves."""

from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.result import OnProgress, Result, Status
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.stop import Stop

_REORDERINGS = 8


class Trial:
    """One run of a method. A `start` is only a plan to beat: each method builds its own."""

    def __init__(
        self, name: str, problem: Problem, stop: Stop, start: Plan | None, on_progress: OnProgress | None
    ) -> None:
        self.schedule = Schedule(problem)
        self.moves = 0
        self._name = name
        self._incumbent = self.stop = Incumbent(stop, on_progress)
        self._incumbent.set_floor(self.schedule.cost_alone())
        if start is not None and self.schedule.load(self.schedule.to_times(start)):
            self.offer()

    def stopped(self) -> bool:
        return self._incumbent(self.moves) >= 1

    def dispatch(self, order: list[int]) -> bool:
        """Runs the trains in this order of priority, each waiting for all before it.

        The papers' trains can always wait at their origins. One that cannot, and so finds no way through,
        moves to the front of `order`.
        """
        for _ in range(_REORDERINGS):
            stuck = self.schedule.build(order, may_push=False)
            if stuck is None:
                self.offer()
                return True
            if stuck < 0 or stuck == order[0] or self.stopped():
                break
            order.remove(stuck)
            order.insert(0, stuck)
        return False

    def offer(self) -> None:
        """Costs the working plan, which must be whole, and keeps it if it is the best."""
        self.schedule.book()
        self._incumbent.collect(self.schedule, self._name)

    def result(self) -> Result:
        incumbent = self._incumbent
        phase_s = {self._name: incumbent.elapsed_s}
        if incumbent.best is None:
            return Result("unknown", bound=incumbent.bound, elapsed_s=incumbent.elapsed_s, phase_s=phase_s)
        status: Status = "optimal" if incumbent.is_optimal else "feasible"
        plan = self.schedule.to_plan(incumbent.best.times)
        return Result(status, plan, incumbent.cost, incumbent.bound, incumbent.elapsed_s, phase_s)
