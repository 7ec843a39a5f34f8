"""Problems on a single line, written by hand.

    station 0 ===== section 0 ===== station 1 ===== section 1 ===== station 2 ...

Each station has two tracks. Station s has the resources 3s and 3s + 1, and section s is 3s + 2.
"""

from meetpass_engine.problem.model import Objective, Operation, Problem, StartCost, Use

RUN_S = 100


def section(number):
    return 3 * number + 2


def run(start, end, at_s=0, *, run_s=RUN_S, release_s=0, standing=False):
    """A train from station to station. Its entry holds nothing, or with `standing` the first section."""
    step = 1 if end > start else -1
    stages = [] if standing else [[(0, ())]]
    for station in range(start, end, step):
        stages.append([(run_s, (Use(section(min(station, station + step)), release_s, 0, release_s),))])
        if station + step != end:
            stages.append([(0, (Use(3 * (station + step) + track),)) for track in range(2)])
    stages.append([(0, ())])
    operations = []
    for stage, following in zip(stages, [*stages[1:], []], strict=True):
        first = len(operations) + len(stage)
        successors = tuple(range(first, first + len(following)))
        operations += [Operation(duration_s, successors, uses) for duration_s, uses in stage]
    operations[0] = operations[0]._replace(earliest_s=at_s, **({"latest_s": at_s} if standing else {}))
    return tuple(operations)


def problem(*trains, weights=None, **rest):
    """Each train costs its weight for each second by which it is later than it would be alone."""
    costs = tuple(
        StartCost(number, len(train) - 1, _alone_s(train), weights[number] if weights else 1)
        for number, train in enumerate(trains)
    )
    return Problem(trains, 60, (Objective(costs),), **rest)


def _alone_s(train):
    time_s, operation = train[0].earliest_s, train[0]
    while operation.successors:
        time_s, operation = time_s + operation.min_duration_s, train[operation.successors[0]]
    return time_s


def entries_s(problem, plan, train):
    """When a train takes each section on its way."""
    operations = problem.trains[train]
    return [
        event.time_s
        for event in plan
        if event.train == train and any(use.resource % 3 == 2 for use in operations[event.operation].uses)
    ]
