"""The one place that talks to CP-SAT.

A model is written in protobuf's text form and given to the compiled wrapper. That holds the GIL for less
time than `cp_model` does, and avoids its import of pandas, which takes longer than many whole solves.
"""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ortools.sat.python import cp_model_helper

from meetpass_engine.search.result import Status

TRUE = 0
"""The literal of a variable that is fixed at 1."""

Terms = dict[int, int]
"""A linear expression: a coefficient for each variable."""

_HUGE = (1 << 62) - 1
_POLL_S = 0.002
_LINES_AT_ONCE = 1000
_SETTINGS: dict[str, object] = {
    "catch_sigint_signal": False,  # with the default handler, Ctrl-C aborts the process
    # The models are little but precedences. These features cost them more time than they save.
    "linearization_level": 0,
    "new_linear_propagation": False,
    "cp_model_probing_level": 0,
    "symmetry_level": 0,
    "max_presolve_iterations": 1,
    "use_sat_inprocessing": False,
}
_native: Any = cp_model_helper
_STATUSES: dict[str, Status] = {
    "OPTIMAL": "optimal",
    "FEASIBLE": "feasible",
    "INFEASIBLE": "infeasible",
    "UNKNOWN": "unknown",
}


class Abandoned(Exception):
    """The search was stopped while a model was being built, or the model or its numbers grew too large."""


def negated(literal: int) -> int:
    return -literal - 1


@dataclass(frozen=True, slots=True)
class Outcome:
    status: Status
    values: list[int]
    """By variable. Empty without a solution."""
    bound: int
    work_s: float
    """CP-SAT's deterministic time, which is the same on every run."""


class Program:
    """Variables, each with a hinted value, and constraints that hold `when` all their literals do."""

    def __init__(self, stopped: Callable[[], bool]) -> None:
        self.hints = [1]
        self.lows = [1]
        self.highs = [1]
        self._stopped = stopped
        self._proto = _native.CpModelProto()
        self._constraint_count = 0
        self._lines = ["variables{domain:[1,1]}"]

    def integer(self, low: int, high: int, hint: int) -> int:
        if high > _HUGE:
            raise Abandoned
        self._write(f"variables{{domain:[{low},{high}]}}")
        self.hints.append(hint)
        self.lows.append(low)
        self.highs.append(high)
        return len(self.hints) - 1

    def boolean(self, hint: bool) -> int:
        return self.integer(0, 1, int(hint))

    def hinted(self, literal: int) -> bool:
        return holds(literal, self.hints)

    def after(self, later: int, earlier: int, gap: int, when: Iterable[int] = ()) -> None:
        """later >= earlier + gap"""
        if self.lows[later] < self.highs[earlier] + gap:
            self._require(f"linear{{vars:[{later},{earlier}] coeffs:[1,-1] domain:[{gap},{_HUGE}]}}", when)

    def within(self, variable: int, low: int | None, high: int | None, when: Iterable[int] = ()) -> None:
        low = self.lows[variable] if low is None else max(low, self.lows[variable])
        high = self.highs[variable] if high is None else min(high, self.highs[variable])
        if low > high:
            self.any_of(map(negated, when))
        elif low > self.lows[variable] or high < self.highs[variable]:
            self._require(f"linear{{vars:{variable} coeffs:1 domain:[{low},{high}]}}", when)

    def linear(self, terms: Terms, low: int = -_HUGE, high: int = _HUGE, when: Iterable[int] = ()) -> None:
        if max(abs(low), abs(high), *map(abs, terms.values())) > _HUGE:
            raise Abandoned
        self._require(f"linear{{{_expression(terms)} domain:[{low},{high}]}}", when)

    def any_of(self, literals: Iterable[int]) -> None:
        self._require(f"bool_or{{literals:{list(literals)}}}")

    def exactly_one(self, literals: Iterable[int]) -> None:
        self._require(f"exactly_one{{literals:{list(literals)}}}")

    def at_least(self, variable: int, floor: int) -> int:
        """A new variable that equals max(variable, floor)."""
        low, high, hint = (max(floor, known[variable]) for known in (self.lows, self.highs, self.hints))
        larger = self.integer(low, high, hint)
        self._require(
            f"lin_max{{target{{vars:{larger} coeffs:1}} "
            f"exprs{{vars:{variable} coeffs:1}} exprs{{offset:{floor}}}}}"
        )
        return larger

    def no_overlap(self, stays: Sequence[tuple[int, int, int, int]]) -> None:
        """Each stay is its start and end variables, its least length, and a gap that follows it."""
        intervals = []
        for start, end, least, gap in stays:
            longest = max(least, self.highs[end] - self.lows[start])
            size = self.integer(least, longest, self.hints[end] - self.hints[start])
            self.linear({end: 1, start: -1, size: -1}, 0, 0)
            intervals.append(self._constraint_count)
            self._require(
                f"interval{{start{{vars:{start} coeffs:1}} end{{vars:{end} coeffs:1 offset:{gap}}} "
                f"size{{vars:{size} coeffs:1 offset:{gap}}}}}"
            )
        self._require(f"no_overlap{{intervals:{intervals}}}")

    def most(self, terms: Terms) -> int:
        """The highest value of an expression that has no negative coefficient."""
        return sum(coefficient * self.highs[variable] for variable, coefficient in terms.items())

    def minimise(self, terms: Terms) -> None:
        if terms:
            self._write(f"objective{{{_expression(terms)}}}")

    def use_hints(self) -> None:
        self._write(f"solution_hint{{vars:{list(range(len(self.hints)))} values:{self.hints}}}")

    def solve(
        self, settings: Mapping[str, object], on_solution: Callable[[list[int]], None] | None = None
    ) -> Outcome:
        """Runs CP-SAT with the named parameters until it ends or the search is stopped."""
        self._flush()
        parameters = _native.SatParameters()
        listed = " ".join(f"{name}:{value!r}" for name, value in {**_SETTINGS, **settings}.items())
        if not parameters.parse_text_format(listed):
            raise ValueError(f"CP-SAT does not accept the parameters {listed}")
        solver = _native.SolveWrapper()
        solver.set_parameters(parameters)
        if on_solution:
            listener = _Listener(on_solution)
            solver.add_solution_callback(listener)
        response = self._watched(solver)
        if response.status.name not in _STATUSES:
            if "overflow" in response.solution_info:
                raise Abandoned
            raise RuntimeError(f"CP-SAT refused the model: {response.solution_info}")
        return Outcome(
            _STATUSES[response.status.name],
            list(response.solution),
            response.inner_objective_lower_bound,
            response.deterministic_time,
        )

    def poll(self) -> None:
        if self._stopped():
            raise Abandoned

    def _watched(self, solver: Any) -> Any:
        """Solves in a thread, so that this one can poll the stop criterion and run signal handlers."""
        responses, failures = [], []
        finished = threading.Event()

        def run() -> None:
            try:
                responses.append(solver.solve(self._proto))
            except Exception as error:
                failures.append(error)
            finally:
                finished.set()

        threading.Thread(target=run, name="cp-sat").start()
        try:
            while not finished.wait(_POLL_S) and not self._stopped():
                pass
        finally:
            # A stop that is sent before the solve begins is lost, so it is repeated.
            while not finished.is_set():
                solver.stop_search()
                finished.wait(_POLL_S)
        if failures:
            raise failures[0]
        return responses[0]

    def _require(self, constraint: str, when: Iterable[int] = ()) -> None:
        self._constraint_count += 1
        if literals := [literal for literal in when if literal != TRUE]:
            self._write(f"constraints{{enforcement_literal:{literals} {constraint}}}")
        else:
            self._write(f"constraints{{{constraint}}}")

    def _write(self, line: str) -> None:
        self._lines.append(line)
        if len(self._lines) >= _LINES_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        self.poll()
        if not self._proto.merge_text_format("".join(self._lines)):
            raise RuntimeError("CP-SAT could not read the model")
        self._lines.clear()


def holds(literal: int, values: Sequence[int]) -> bool:
    return bool(values[literal]) if literal >= 0 else not values[negated(literal)]


def _expression(terms: Terms) -> str:
    return f"vars:{list(terms)} coeffs:{list(terms.values())}"


class _Listener(cp_model_helper.SolutionCallback):
    def __init__(self, on_solution: Callable[[list[int]], None]) -> None:
        super().__init__()
        self._on_solution = on_solution

    def OnSolutionCallback(self) -> None:
        self._on_solution(list(self.Response().solution))  # type: ignore[no-untyped-call]
