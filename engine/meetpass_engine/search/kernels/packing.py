"""Turns a problem into the arrays that kernels work on, a column at a time for speed."""

import struct
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from meetpass_engine.errors import InputError
from meetpass_engine.problem.model import (
    NEVER,
    ClosedPeriod,
    Objective,
    Operation,
    Problem,
    Reservation,
    StartCost,
    StayCost,
    Use,
)
from meetpass_engine.search.kernels import layout
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FIRST_OPERATION,
    FOREVER,
    NONE,
    SECOND,
    TICK_BITS,
    TICKS,
    Records,
)
from meetpass_engine.search.kernels.workspace import Workspace

RANK_RATIOS = (1e5, 1e4)
"""In the energy, one step of an objective weighs as much as so many of the next."""
LARGEST_GROUP = 8
LONGEST_USUAL = 86_400 * SECOND
_LABELS_PER_OPERATION = 200


def pack(problem: Problem) -> Workspace:
    """A workspace with no plan in it yet."""
    sizes = _lengths(problem.trains)
    flat = _Columns(chain.from_iterable(problem.trains), Operation)
    if FIRST_OPERATION + len(flat) + len(sizes) > 1 << layout.OPERATION_BITS:
        raise InputError(f"the problem has {len(flat):,} operations; the search takes up to 8 million")
    if not sizes.all():
        raise InputError(f"train {sizes.argmin()} has no operations")
    trains = np.zeros(len(sizes), layout.TRAIN)
    trains["entry"] = FIRST_OPERATION + np.cumsum(sizes) - sizes
    trains["exit"] = trains["entry"] + sizes - 1
    trains["ghost"] = FIRST_OPERATION + len(flat) + np.arange(len(sizes))
    operations, successors = _operations(flat, trains, sizes)
    uses, resources, used = _uses(flat, operations, problem.resource_count)
    operations["is_refuge"] = operations["is_choice"] | (operations["end_use"] == operations["first_use"])
    fixed = _fixed(problem, operations, uses, resources, used)
    links = _links(problem, operations, trains)
    state = np.zeros(1, layout.STATE)
    terms = _terms(problem.objectives, operations, trains, state)
    held = uses[: len(uses) - 2 * len(resources)]
    kept_from_others = (operations["duration"][held["operation"]] + held["reach"]).sum(dtype=np.float64)
    state["usual"] = min(max(SECOND, kept_from_others / max(1, len(held))), LONGEST_USUAL)
    first = operations[trains["entry"]]
    trains["standing"] = (
        (first["end_use"] > first["first_use"]) & (first["latest"] <= first["earliest"] + TICKS) & (sizes > 1)
    )
    trains["in_focus"], state["focused"] = True, len(trains)
    labels = labels_for(int(sizes.max(initial=0)))
    return Workspace(
        state=state,
        operations=operations,
        successors=successors,
        uses=uses,
        resources=resources,
        fixed=fixed,
        links=links,
        terms=terms,
        trains=trains,
        queue=np.empty(len(operations) + 1, np.int64),
        labels=np.empty(labels, layout.LABEL),
        open_labels=np.empty(labels + 1, layout.OPEN_LABEL),
        charges=np.empty(labels, layout.CHARGE),
        saved_operations=np.empty(len(operations), layout.SAVED_OPERATION),
        saved_uses=np.empty(len(uses), layout.SAVED_USE),
        touched=np.empty(len(trains), np.int64),
        group=np.empty(LARGEST_GROUP, np.int64),
        focus=np.arange(len(trains)),
        releases=np.zeros(0, layout.RELEASE),
        reference=np.zeros(0, layout.REFERENCE),
    )


def labels_for(operations: int) -> int:
    """The room that the path search gets, for a train of this size."""
    return _LABELS_PER_OPERATION * (operations + 50)


def _integers(values: list[int]) -> Records:
    """Several times faster than numpy's own conversion, the more so where all values are the same."""
    if values and values[0] == values[-1] and values.count(values[0]) == len(values):
        return np.full(len(values), values[0], np.int64)
    return np.frombuffer(struct.pack(f"{len(values)}q", *values), np.int64)


class _Columns:
    """Named tuples of one kind, read by field."""

    def __init__(self, rows: Iterable[tuple[Any, ...]], kind: Any) -> None:
        self._cells = list(chain.from_iterable(rows))
        self._fields: tuple[str, ...] = kind._fields

    def __len__(self) -> int:
        return len(self._cells) // len(self._fields)

    def objects(self, name: str) -> list[Any]:
        return self._cells[self._fields.index(name) :: len(self._fields)]

    def integers(self, name: str) -> Records:
        return _integers(self.objects(name))

    def ticks(self, name: str) -> Records:
        return np.minimum(self.integers(name), NEVER) << TICK_BITS


def _refuse(faulty: Records, trains: Records, fault: str) -> None:
    """Kernels do not check indices, so none may be out of range."""
    if len(faulty):
        train = np.searchsorted(trains["entry"], faulty[0], side="right") - 1
        raise InputError(f"train {train}, operation {faulty[0] - trains['entry'][train]} {fault}")


def _indices(trains: Records, train: Records, operation: Records, what: str) -> Records:
    """The kernels' numbers for operations that costs or links name."""
    known = (train >= 0) & (train < len(trains)) & (operation >= 0)
    if known.all():
        indices: Records = trains["entry"][train] + operation
        known = indices <= trains["exit"][train]
        if known.all():
            return indices
    first = known.argmin()
    raise InputError(f"{what} names train {train[first]}, operation {operation[first]}, which does not exist")


def _set_ranges(records: Records, name: str, counts: Records) -> None:
    ends = np.cumsum(counts)
    records[f"end_{name}"], records[f"first_{name}"] = ends, ends - counts


def _lengths(rows: Iterable[Sequence[Any]]) -> Records:
    return _integers(list(map(len, rows)))


def _operations(flat: _Columns, trains: Records, sizes: Records) -> tuple[Records, Records]:
    operations = np.zeros(FIRST_OPERATION + len(flat) + len(trains), layout.OPERATION)
    operations["last_label"], operations["kept"], operations["ceiling"] = NONE, FOREVER, FOREVER
    operations["time"][DAWN], operations["time"][DUSK] = -FOREVER, FOREVER
    operations["queued"][DUSK] = True  # so that it never enters the queue
    operations["train"][trains["ghost"]] = np.arange(len(trains))
    operations["floor"][trains["ghost"]] = -FOREVER
    real = operations[FIRST_OPERATION : FIRST_OPERATION + len(flat)]
    real["train"] = np.repeat(np.arange(len(trains)), sizes)
    real["duration"] = flat.ticks("min_duration_s")
    real["earliest"] = flat.ticks("earliest_s")
    real["latest"] = np.minimum(flat.ticks("latest_s") | TICKS, (NEVER << TICK_BITS) - 1)
    real["max_duration"] = longest = flat.ticks("max_duration_s")
    following = flat.objects("successors")
    counts = _lengths(following)
    real["limited"] = (longest < NEVER << TICK_BITS) & (counts > 0)
    impossible = real["limited"] & (longest < real["duration"])
    real["latest"][impossible] = -FOREVER
    _set_ranges(real, "successor", counts)
    successors = _integers(list(chain.from_iterable(following))).astype(np.int32)
    successors += np.repeat(np.repeat(trains["entry"], sizes), counts)
    owners = FIRST_OPERATION + np.repeat(np.arange(len(flat)), counts)
    exits = np.repeat(trains["exit"], sizes)
    stray = (successors <= owners) | (successors > np.repeat(exits, counts))
    _refuse(owners[stray], trains, "has a successor that is no later operation of its train")
    indices = FIRST_OPERATION + np.arange(len(flat))
    _refuse(indices[(counts == 0) & (indices != exits)], trains, "has no successor, but is not the exit")
    operations["is_choice"][successors[np.repeat(counts > 1, counts)]] = True
    return operations, successors


def _fill_use_fields(records: Records, rows: _Columns) -> None:
    records["release"] = rows.ticks("release_s")
    records["opposing_release"] = rows.ticks("opposing_release_s")
    records["direction"] = rows.integers("direction")


def _uses(flat: _Columns, operations: Records, numbered: int) -> tuple[Records, Records, Records]:
    """The uses, the resources that have any, and the problem's numbers for those."""
    held = flat.objects("uses")
    counts, rows = _lengths(held), _Columns(chain.from_iterable(held), Use)
    _set_ranges(operations[FIRST_OPERATION : FIRST_OPERATION + len(flat)], "use", counts)
    numbers = rows.integers("resource")
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < numbered:
        raise InputError(
            f"resources are numbered from 0 to {numbered - 1}, not {numbers.min()} to {numbers.max()}"
        )
    is_used = np.zeros(numbered, np.bool_)
    is_used[numbers] = True
    used = np.flatnonzero(is_used)
    resource_count, renumbered = len(used), np.empty(numbered, np.int32)
    renumbered[used] = np.arange(resource_count)
    uses = np.zeros(len(rows) + 2 * resource_count, layout.USE)
    resources = np.zeros(resource_count, layout.RESOURCE)
    resources["head"] = len(rows) + 2 * np.arange(resource_count)
    resources["tail"] = resources["head"] + 1
    ends, real = uses[len(rows) :], uses[: len(rows)]
    ends["train"], ends["momentary"] = NONE, True
    ends["resource"] = np.repeat(np.arange(resource_count), 2)
    ends["operation"][::2], ends["operation"][1::2] = DAWN, DUSK
    _fill_use_fields(real, rows)
    real["momentary"] = rows.integers("momentary")
    real["operation"] = owner = FIRST_OPERATION + np.repeat(np.arange(len(flat)), counts)
    real["train"] = operations["train"][owner]
    real["resource"] = resource = renumbered[numbers]
    real["hint"] = real["next"] = resources["tail"][resource]
    reach = np.zeros(resource_count, np.int64)
    np.maximum.at(reach, resource, np.maximum(real["release"], real["opposing_release"]))
    real["reach"] = reach[resource]
    return uses, resources, used


def _fixed(
    problem: Problem, operations: Records, uses: Records, resources: Records, used: Records
) -> Records:
    reservations = _Columns(problem.reservations, Reservation)
    periods = _Columns(problem.closed_periods, ClosedPeriod)
    fixed = np.zeros(len(reservations) + len(periods), layout.FIXED)
    if not (len(fixed) and len(used)):
        return fixed
    for name in "start", "end":
        reserved, closed = (
            reservations.ticks(f"{name}_s"),
            periods.ticks(f"{name}_s"),
        )
        fixed[name] = np.concatenate([reserved, closed])
    rows = _Columns(reservations.objects("use"), Use)
    _fill_use_fields(fixed[: len(rows)], rows)
    fixed["resource"][: len(rows)] = rows.integers("resource")
    fixed["resource"][len(reservations) :] = periods.integers("resource")
    fixed["closed"][len(reservations) :] = True
    order = np.lexsort((fixed["start"], fixed["resource"]))
    numbers = fixed["resource"][order]
    renumbered = np.minimum(np.searchsorted(used, numbers), len(used) - 1)
    matters = used[renumbered] == numbers
    fixed = np.asarray(fixed.take(order[matters]))
    fixed["resource"] = renumbered[matters]
    # One running maximum serves every resource, if each resource's values lie above those before it.
    clear_s = (fixed["end"] + np.maximum(fixed["release"], fixed["opposing_release"])) >> TICK_BITS
    lift_s = fixed["resource"].astype(np.int64) * (4 * NEVER)
    fixed["clear"] = (np.maximum.accumulate(clear_s + lift_s) - lift_s) << TICK_BITS
    counts = np.bincount(fixed["resource"], minlength=len(resources))
    _set_ranges(resources, "fixed", counts)
    real = uses[: len(uses) - 2 * len(resources)]
    operations["meets_fixed"][real["operation"][counts[real["resource"]] > 0]] = True
    return fixed


def _links(problem: Problem, operations: Records, trains: Records) -> Records:
    """Each link between two operations is listed at both."""
    if not problem.links:
        return np.zeros(0, layout.LINK)
    pairs = [
        (link.first_train, first, link.second_train, second, link.lag_s)
        for link in problem.links
        for first in link.first_operations
        for second in link.second_operations
    ]
    first_trains, firsts, second_trains, seconds, lags_s = np.array(pairs, np.int64).reshape(-1, 5).T
    firsts = _indices(trains, first_trains, firsts, "a link")
    seconds = _indices(trains, second_trains, seconds, "a link")
    links = np.zeros(2 * len(pairs), layout.LINK)
    links["other"], links["lag"] = np.concatenate([seconds, firsts]), np.tile(lags_s << TICK_BITS, 2)
    links["incoming"][len(pairs) :] = True
    owners = np.concatenate([firsts, seconds])
    _set_ranges(operations, "link", np.bincount(owners, minlength=len(operations)))
    operations["linked"][owners] = True
    return links.take(np.argsort(owners, kind="stable"))


def _objective_terms(objective: Objective, trains: Records) -> Records:
    starts, stays = _Columns(objective.start_costs, StartCost), _Columns(objective.stay_costs, StayCost)
    terms = np.zeros(len(starts) + len(stays), layout.TERM)
    kinds = (terms[: len(starts)], starts, "fixed"), (terms[len(starts) :], stays, "allowance_s")
    for part, rows, own_field in kinds:
        if len(rows):
            part["operation"] = _indices(trains, rows.integers("train"), rows.integers("operation"), "a cost")
            for name in "threshold_s", "per_second", own_field:
                part[name] = rows.integers(name)
    terms["stay"][len(starts) :] = True
    terms["capped"] = objective.aggregate == "max"
    return terms


def _terms(objectives: Sequence[Objective], operations: Records, trains: Records, state: Records) -> Records:
    """All terms, by operation. The first objective that costs anything has a smallest step of weight 1."""
    parts = [_objective_terms(objective, trains) for objective in objectives]
    terms = np.zeros(sum(map(len, parts)), layout.TERM)
    step, filled = 1.0, 0
    state["unit"] = step
    for rank, part in enumerate(parts):
        coefficients = np.concatenate([part["per_second"], part["fixed"]])
        if coefficients.any():
            part["weight"], state["unit"] = step / coefficients[coefficients > 0].min(), step
            step /= RANK_RATIOS[min(rank, 1)]
        part["rank"] = rank
        terms[filled : filled + len(part)] = part
        filled += len(part)
    state["haste"] = state["unit"] * 1e-3
    state["is_maximum"] = objectives[0].aggregate == "max"
    state["kept_first"] = np.iinfo(np.int64).max
    terms = terms.take(np.argsort(terms["operation"], kind="stable"))
    _set_ranges(operations, "term", np.bincount(terms["operation"], minlength=len(operations)))
    trains["first_term"] = operations["first_term"][trains["entry"]]
    trains["end_term"] = operations["end_term"][trains["exit"]]
    staying = terms["operation"][terms["stay"]]
    operations["has_stay_cost"][staying] = True
    trains["has_stay_cost"][operations["train"][staying]] = True
    return terms
