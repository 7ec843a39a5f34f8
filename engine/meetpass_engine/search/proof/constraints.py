"""Variables and constraints, collected in Python and handed to the solver in batches."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import NEVER
from meetpass_engine.search.proof.kernels.building import add_model
from meetpass_engine.search.proof.kernels.layout import FALSE, TRUE, Solver

Literal = tuple[int, int]
"""A view, and the value that it reaches."""


class Term(NamedTuple):
    """Counts `rate` for each unit by which a view exceeds `threshold`."""

    view: int
    rate: int = 1
    threshold: int = 0


class OutOfRoom(Exception):
    """The solver's tables are full, so it can prove no more."""


def require_room(solver: Solver, records: int) -> None:
    """In each table of the model."""
    for name in "views", "edges", "clauses", "literals", "sums", "terms", "disjunctions":
        if solver.state[0][name] + records >= len(getattr(solver, name)):
            raise OutOfRoom


def true(boolean: int) -> Literal:
    return boolean, 1 - (boolean & 1)


def false(boolean: int) -> Literal:
    return boolean ^ 1, boolean & 1


def at_most(view: int, value: int) -> Literal:
    return view ^ 1, -value


class Constraints:
    """The next batch. It numbers its views on from `views`, so the solver must add none meanwhile."""

    def __init__(self) -> None:
        self.views = 0
        self._variables: list[int] = []
        self._edges: list[int] = []
        self._clauses: list[int] = []
        self._sums: list[int] = []

    @property
    def size(self) -> int:
        """No table gains more records than this."""
        return max(len(self._variables), len(self._edges) // 2, len(self._clauses) // 2, len(self._sums) // 3)

    def variable(self, low: int, high: int) -> int:
        self._variables += low, high
        self.views += 2
        return self.views - 2

    def boolean(self) -> int:
        return self.variable(0, 1)

    def after(self, later: int, earlier: int, lag: int, when: int = TRUE) -> None:
        self._edges += earlier, later, lag, when

    def any_of(self, literals: Iterable[Literal]) -> None:
        """No view may be named twice, unless it is with the same value."""
        distinct = dict(literals)
        if TRUE not in distinct:
            distinct.pop(FALSE, None)
            self._clauses += 2 * len(distinct), *chain.from_iterable(distinct.items())

    def covers(self, total: int, terms: Iterable[Term], offset: int = 0) -> None:
        """`total` is at least the offset plus the terms."""
        self._add_sum(total, offset, False, terms)

    def least_of(self, times: Iterable[int], earliest_s: int) -> int:
        """A new variable that is at least the least of some times."""
        least = self.variable(earliest_s, NEVER)
        self._add_sum(least, 0, True, map(Term, times))
        return least

    def _add_sum(self, total: int, offset: int, is_least: bool, terms: Iterable[Term]) -> None:
        cells = [total, offset, is_least, *chain.from_iterable(terms)]
        self._sums += len(cells), *cells

    def add_to(self, solver: Solver) -> None:
        require_room(solver, self.size)
        rows = self._variables, self._edges, self._clauses, self._sums
        add_model(solver, *(np.array(cells, np.int64) for cells in rows))
        for cells in rows:
            cells.clear()
        if solver.state[0]["is_full"]:
            raise OutOfRoom
