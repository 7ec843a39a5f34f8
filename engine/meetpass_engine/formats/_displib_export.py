"""Restates a problem in DISPLIB's smaller model, erring on the strict side where it can."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from meetpass_engine.problem.model import NEVER, Operation, Problem, Use

_Fields = dict[str, Any]


def problem_document(problem: Problem) -> tuple[_Fields, list[str]]:
    """The JSON document, and a sentence for each way in which it differs from the problem."""
    export = _Export(problem)
    places = [_places(train) for train in problem.trains]
    trains = [export.train(train, place) for train, place in zip(problem.trains, places, strict=True)]
    terms = [
        {
            "type": "op_delay",
            "train": term.train,
            "operation": places[term.train][term.operation],
            "threshold": max(0, term.threshold_s),
            "coeff": term.per_second,
            "increment": term.fixed + term.per_second * max(0, -term.threshold_s),
        }
        for term in problem.objectives[0].start_costs
    ]
    return {"trains": [*trains, *export.blocking_trains()], "objective": terms}, list(export.notes())


def _has_headway_point(operation: Operation) -> bool:
    return any(use.momentary for use in operation.uses)


def _places(train: tuple[Operation, ...]) -> list[int]:
    """Where each operation begins in the written train, which has two for one with a momentary use."""
    return list(accumulate((1 + _has_headway_point(operation) for operation in train), initial=0))


class _Export:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._operations = [operation for train in problem.trains for operation in train]
        self._uses = [use for operation in self._operations for use in operation.uses]
        self._uses += [reservation.use for reservation in problem.reservations]
        self._directions: dict[int, set[int]] = defaultdict(set)
        for use in self._uses:
            self._directions[use.resource].add(use.direction)
        names = problem.resource_names
        distinct = len(set(names)) == problem.resource_count
        self._names = names if distinct else tuple(f"r{index}" for index in range(problem.resource_count))

    def train(self, train: tuple[Operation, ...], places: list[int]) -> list[_Fields]:
        written: list[_Fields] = []
        for operation in train:
            stay = {
                "min_duration": operation.min_duration_s,
                "resources": [self._use(use) for use in operation.uses if not use.momentary],
                "successors": [places[successor] for successor in operation.successors],
            }
            first = stay
            if _has_headway_point(operation):
                uses = [self._use(use) for use in operation.uses]
                first = {"min_duration": 0, "resources": uses, "successors": [len(written) + 1]}
                written.append(first)
            written.append(stay)
            if operation.earliest_s > 0:
                first["start_lb"] = operation.earliest_s
            if operation.latest_s < NEVER:
                first["start_ub"] = operation.latest_s
        return written

    def blocking_trains(self) -> Iterator[list[_Fields]]:
        """For each closed or reserved resource, a train at fixed times that holds it whenever it is."""
        blocked = defaultdict(list)
        for resource, start_s, end_s in self._problem.closed_periods:
            blocked[resource].append((start_s, end_s))
        for use, start_s, end_s in self._problem.reservations:
            blocked[use.resource].append((start_s, end_s + self._release_s(use)))
        for resource, periods in blocked.items():
            stays: list[_Fields] = [{"min_duration": 0, "start_ub": 0}]
            for start_s, end_s in _merged(periods):
                held = [{"resource": self._names[resource]}]
                stays.append({"min_duration": 0, "start_lb": start_s, "start_ub": start_s, "resources": held})
                if end_s < NEVER:
                    stays.append({"min_duration": 0, "start_lb": end_s})
            yield [
                stay | {"successors": [index + 1] if index + 1 < len(stays) else []}
                for index, stay in enumerate(stays)
            ]

    def notes(self) -> Iterator[str]:
        problem, objective = self._problem, self._problem.objectives[0]
        if any(
            len(self._directions[u.resource]) > 1 and u.release_s != u.opposing_release_s for u in self._uses
        ):
            yield "Release times that depend on direction are written as the longer of the two."
        if any(map(_has_headway_point, self._operations)):
            yield "A headway point is written as an extra operation, so later operations are renumbered."
        if problem.closed_periods or problem.reservations:
            yield (
                "Closed periods and reserved times are written as extra trains, after the real ones. "
                "A train must clear the resource a whole release time before each begins."
            )
        if problem.links:
            yield "Links between trains (connections and turnarounds) are left out."
        if any(operation.max_duration_s < NEVER for operation in self._operations):
            yield "Maximum durations are left out, so a train may wait anywhere."
        if objective.stay_costs:
            yield "Costs of waiting are left out of the objective."
        if objective.aggregate == "max":
            yield "The objective is the maximum of its terms, and is written as their sum."
        if len(problem.objectives) > 1:
            yield "The objectives that break ties are left out."

    def _release_s(self, use: Use) -> int:
        opposed = len(self._directions[use.resource]) > 1
        return max(use.release_s, use.opposing_release_s) if opposed else use.release_s

    def _use(self, use: Use) -> _Fields:
        return {"resource": self._names[use.resource], "release_time": self._release_s(use)}


def _merged(periods: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start_s, end_s in sorted(periods):
        if merged and start_s <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end_s, merged[-1][1])
        elif end_s > 0:
            merged.append((max(0, start_s), end_s))
    return merged
