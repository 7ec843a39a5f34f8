"""DISPLIB's JSON problems and solutions (Kloster, Luteberget, Mannino and Sartor, arXiv 2509.12254)."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats._displib_export import problem_document
from meetpass_engine.formats.text import decode, notices, read_unpacked, write_atomically
from meetpass_engine.problem.check import objective_value
from meetpass_engine.problem.model import NEVER, Event, Objective, Operation, Plan, Problem, StartCost, Use

MAX_FILE_BYTES = 128 << 20
"""After decompression."""
MAX_OPERATIONS = 500_000
MAX_TIME_S = 1 << 32
"""For each time and duration. It leaves room for Unix timestamps."""
MAX_HORIZON_S = 1 << 36
"""For the time by which all trains could finish, running one after another."""
MAX_COST = 1 << 60
"""For the objective's value at that time, so that it always fits 64 bits."""

_OPERATION_KEYS = frozenset({"min_duration", "successors", "start_lb", "start_ub", "resources"})
_USE_KEYS = frozenset({"resource", "release_time"})
_TERM_KEYS = frozenset({"type", "train", "operation", "threshold", "coeff", "increment"})
_EVENT_KEYS = frozenset({"time", "train", "operation"})


def read_problem(path: Path | str) -> Problem:
    """Reads a problem, gzipped or not. A fault raises InputError, naming its train and operation."""
    loaded = _load(path)
    with _at(str(path)):
        document = _object(loaded, frozenset({"trains", "objective"}))
        listed = _list(document, "trains")
        if sum(len(train) for train in listed if type(train) is list) > MAX_OPERATIONS:
            raise InputError(f"there are more than {MAX_OPERATIONS:,} operations")
        resources: dict[str, int] = {}
        trains = tuple(_train(number, train, resources) for number, train in enumerate(listed))
        terms = tuple(_term(number, term, trains) for number, term in enumerate(_list(document, "objective")))
        _check_magnitudes(trains, terms)
    _warn_of_lookalikes(path, resources)
    return Problem(trains, len(resources), (Objective(terms),), resource_names=tuple(resources))


def read_solution(path: Path | str) -> Plan:
    """Reads a solution's events, for `check_plan` to judge."""
    loaded = _load(path)
    with _at(str(path)):
        document = _object(loaded, frozenset({"objective_value", "events"}))
        events = []
        for number, listed in enumerate(_list(document, "events")):
            with _at(f"event {number}"):
                fields = _object(listed, _EVENT_KEYS)
                events.append(Event(*(_whole(fields, key, NEVER) for key in ("time", "train", "operation"))))
    return tuple(events)


def write_solution(problem: Problem, plan: Plan, path: Path | str) -> None:
    """Writes the plan with the value of the problem's first objective."""
    events = [
        {"time": int(time_s), "train": int(train), "operation": int(operation)}
        for time_s, train, operation in plan
    ]
    value = int(objective_value(problem.objectives[0], plan))
    _save({"objective_value": value, "events": events}, Path(path))


def write_problem(problem: Problem, path: Path | str) -> list[str]:
    """Writes the problem, and returns a sentence for each feature that DISPLIB cannot carry as it is."""
    document, notes = problem_document(problem)
    _save(document, Path(path))
    return notes


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _save(document: dict[str, Any], path: Path) -> None:
    content = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    write_atomically(path, gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


def _load(path: Path | str) -> object:
    content = read_unpacked(path, MAX_FILE_BYTES)
    try:
        return orjson.loads(decode(content, str(path)))
    except orjson.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON: {error.msg}") from None


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return orjson.dumps(value).decode()[:40]


def _object(value: object, keys: frozenset[str]) -> dict[str, Any]:
    if type(value) is not dict:
        raise InputError(f"expected an object, found {_shown(value)}")
    if not keys.issuperset(value):
        unknown = next(key for key in value if key not in keys)[:40]
        hint = suggestion(unknown, keys) or f"; the keys are {', '.join(sorted(keys))}"
        raise InputError(f"unknown key {unknown!r}{hint}")
    return value


def _list(fields: dict[str, Any], key: str) -> list[Any]:
    if key not in fields:
        raise InputError(f"{key} is missing")
    if type(value := fields[key]) is not list:
        raise InputError(f"{key} must be a list, not {_shown(value)}")
    return value


def _whole(fields: dict[str, Any], key: str, most: float, default: int | None = None) -> int:
    value = fields.get(key, default)
    if type(value) is int and 0 <= value <= most:
        return value
    if value is None:
        if default is None:
            raise InputError(f"{key} is missing")
        return default
    if type(value) not in (int, float) or value != int(value) or value < 0:
        raise InputError(f"{key} must be a whole number, 0 or more, not {_shown(value)}")
    if value > most:
        raise InputError(f"{key} is {_shown(value)}, over the limit of {most:,}")
    return int(value)


def _train(number: int, listed: object, resources: dict[str, int]) -> tuple[Operation, ...]:
    if type(listed) is not list or not listed:
        raise InputError(f"train {number}: expected a list of one or more operations")
    operations: list[Operation] = []
    reached = {0}
    try:
        for index, fields in enumerate(listed):
            if index not in reached:
                raise InputError("it is no operation's successor, and only the first may be an entry")
            operation = _operation(_object(fields, _OPERATION_KEYS), index, len(listed), resources)
            reached.update(operation.successors)
            operations.append(operation)
    except InputError as error:
        raise InputError(f"train {number}, operation {len(operations)}: {error}") from None
    return tuple(operations)


def _operation(fields: dict[str, Any], index: int, count: int, resources: dict[str, int]) -> Operation:
    successors = _list(fields, "successors")
    for successor in successors:
        if type(successor) not in (int, float) or successor % 1:
            raise InputError(f"a successor must be a whole number, not {_shown(successor)}")
        if not index < successor < count:
            raise InputError(
                f"successor {_shown(successor)} is not a later operation's index (the last is {count - 1})"
            )
    if not successors and index < count - 1:
        raise InputError("it has no successors, and only the last may be an exit")
    return Operation(
        _whole(fields, "min_duration", MAX_TIME_S, 0),
        tuple(dict.fromkeys(map(int, successors))),
        () if fields.get("resources") is None else _uses(_list(fields, "resources"), resources),
        _whole(fields, "start_lb", MAX_TIME_S, 0) if "start_lb" in fields else 0,
        # Writers spell "no limit" as any huge number.
        min(NEVER, _whole(fields, "start_ub", float("inf"), NEVER)) if "start_ub" in fields else NEVER,
    )


def _uses(listed: list[Any], resources: dict[str, int]) -> tuple[Use, ...]:
    """One use for each resource. Of a resource listed twice, the longer release time counts."""
    uses: dict[int, Use] = {}
    for entry in listed:
        name = _object(entry, _USE_KEYS).get("resource")
        if name is None:
            raise InputError("resource is missing")
        if type(name) is not str:
            raise InputError(f"resource must be a name in quotes, not {_shown(name)}")
        resource = resources.setdefault(name, len(resources))
        release_s = _whole(entry, "release_time", MAX_TIME_S, 0)
        if resource not in uses or uses[resource].release_s < release_s:
            uses[resource] = Use(resource, release_s, 0, release_s)
    return tuple(uses.values())


def _term(number: int, listed: object, trains: tuple[tuple[Operation, ...], ...]) -> StartCost:
    with _at(f"objective term {number}"):
        fields = _object(listed, _TERM_KEYS)
        train, operation = _whole(fields, "train", NEVER), _whole(fields, "operation", NEVER)
    with _at(f"objective term {number} (train {train}, operation {operation})"):
        if fields.get("type") != "op_delay":
            raise InputError(f'type must be "op_delay", not {_shown(fields.get("type"))}')
        if train >= len(trains):
            raise InputError(f"there are only {len(trains)} trains, numbered from 0")
        if operation >= len(trains[train]):
            raise InputError(f"the train has only {len(trains[train])} operations, numbered from 0")
        return StartCost(
            train,
            operation,
            _whole(fields, "threshold", NEVER - 1, 0),
            _whole(fields, "coeff", MAX_COST, 0),
            _whole(fields, "increment", MAX_COST, 0),
        )


def _warn_of_lookalikes(path: Path | str, names: Iterable[str]) -> None:
    """The format compares names exactly, so a stray space would let two trains share a track."""
    seen: dict[str, str] = {}
    for name in names:
        visible = "".join(filter(str.isprintable, name)).replace(" ", "")
        if (other := seen.setdefault(visible, name)) != name:
            notices.warning(
                "%s: %r and %r differ only in spaces or invisible characters, and are two resources.",
                *(path, other, name),
            )
            return


def _check_magnitudes(trains: tuple[tuple[Operation, ...], ...], terms: tuple[StartCost, ...]) -> None:
    operations = [operation for train in trains for operation in train]
    horizon_s = (
        max((operation.earliest_s for operation in operations), default=0)
        + sum(operation.min_duration_s for operation in operations)
        + sum(use.release_s for operation in operations for use in operation.uses)
    )
    if horizon_s > MAX_HORIZON_S:
        raise InputError(f"its durations add up to {horizon_s:,}, over the limit of {MAX_HORIZON_S:,}")
    if sum(term.per_second * (horizon_s + 1) + term.fixed for term in terms) > MAX_COST:
        raise InputError(f"a plan could cost more than {MAX_COST:,}; scale coeff and increment down")
