"""Redundant bounds on what a queue for one resource costs, which make hard proofs much shorter.

A train cannot enter before the queue begins, plus the stays of all that go ahead of it. So each pair of
trains costs something whichever goes first, and the bound rises before any order is chosen.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from meetpass_engine.search.proof.constraints import Constraints, Term

_SHORTEST_QUEUE = 3
_LONGEST_QUEUE = 12
_MOST_QUEUES = 60
_LARGEST_TERMS = 1 << 60


class Passage(NamedTuple):
    """A train's use of a resource that it needs on every route."""

    train: int
    resource: int
    hold: int
    time: int
    """The view of its start."""
    earliest_s: int
    least_s: int
    """For so long it keeps the next train out."""
    rate: int
    offset: int
    """The train costs at least `rate` times its start, plus this."""


def costliest_queues(passages: Iterable[Passage], known: Mapping[int, int]) -> list[Sequence[Passage]]:
    """The queues that add most to what their trains are `known` to cost, and whose terms cannot overflow."""
    gains = [
        (gain, queue)
        for queue in _all_queues(passages)
        if (gain := _least_cost(queue) - sum(known[one.train] for one in queue)) > 0
        and sum(one.least_s for one in queue) * sum(one.rate for one in queue) < _LARGEST_TERMS
    ]
    return [queue for _, queue in sorted(gains, reverse=True)[:_MOST_QUEUES]]


def _all_queues(passages: Iterable[Passage]) -> Iterator[Sequence[Passage]]:
    """The longest queue for a resource comes again without each train, which may go well before the rest."""
    by_resource: dict[int, dict[int, Passage]] = defaultdict(dict)
    for passage in passages:
        by_resource[passage.resource].setdefault(passage.train, passage)
    for by_train in by_resource.values():
        queues = [*map(tuple, _queues(sorted(by_train.values(), key=lambda passage: passage.earliest_s)))]
        yield from queues
        longest = max(queues, key=len, default=())
        if len(longest) > _SHORTEST_QUEUE + 1:
            yield from combinations(longest, len(longest) - 1)


def _least_cost(queue: Sequence[Passage]) -> int:
    """Of its trains, in their best order."""
    pairs = (min(one.least_s * other.rate, other.least_s * one.rate) for one, other in combinations(queue, 2))
    return sum(pairs) + sum(one.rate * queue[0].earliest_s + one.offset for one in queue)


def bound_cost(
    constraints: Constraints,
    queue: Sequence[Passage],
    ahead: Mapping[tuple[int, int], int],
    total: int,
    others: Iterable[int],
) -> None:
    """`total` covers the queue's trains and the `others`' costs. `ahead` has the Booleans of orders."""
    begins = constraints.least_of([one.time for one in queue], queue[0].earliest_s)
    terms = [*map(Term, others), Term(begins, sum(one.rate for one in queue), queue[0].earliest_s)]
    for one, other in combinations(queue, 2):
        if regret := one.least_s * other.rate - other.least_s * one.rate:
            worse = (one.hold, other.hold) if regret > 0 else (other.hold, one.hold)
            terms.append(Term(ahead[worse], abs(regret)))
    constraints.covers(total, terms, _least_cost(queue))


def _queues(passages: list[Passage]) -> Iterator[list[Passage]]:
    """From each time at which a train can first arrive: those that come before the resource would be idle."""
    for first, passage in enumerate(passages):
        if first and passages[first - 1].earliest_s == passage.earliest_s:
            continue
        queue, busy_until_s = [], passage.earliest_s
        for other in passages[first : first + _LONGEST_QUEUE]:
            if other.earliest_s > busy_until_s:
                break
            queue.append(other)
            busy_until_s += other.least_s
        if len(queue) >= _SHORTEST_QUEUE:
            yield queue
