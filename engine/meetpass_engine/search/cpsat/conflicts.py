"""Which trains may want a resource at the same time, and the literals that say who goes first.

Two stays that conflict have up to four corners: an event of the one train paired with an event of the
other. Whichever stay is first, its train is first at all four. So two conflicts with a common corner have
the same order, and share a literal where one implies the other. That covers a train following another
through a run of blocks, and forbids two opposing trains to swap places.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER, Use
from meetpass_engine.search.cpsat.program import TRUE, Abandoned, Program, negated
from meetpass_engine.search.cpsat.routes import Route
from meetpass_engine.search.windows import gap_s

MAX_CONFLICTS = 150_000
"""A model with more would take over a gigabyte to solve."""
_MAX_CLAUSES_A_CORNER = 8


class Hold(NamedTuple):
    """Uses that a train has from one of its levels to another, if it takes one of a set of operations."""

    train: int
    level: int
    end_level: int | None
    """None in the exit, which never ends."""
    present: int
    uses: list[Use]
    earliest_s: int
    latest_end_s: int
    least_s: int
    kept: bool
    """Its order against other kept holds is given, not chosen."""


class Clash(NamedTuple):
    """Where all its literals hold, the gap that is due after the one train, and after the other."""

    when: frozenset[int]
    gap_s: int
    reverse_gap_s: int


@dataclass(slots=True, eq=False)
class Conflict:
    """A span of one train and a span of a train with a higher number, which may need the same resource."""

    first: Hold
    second: Hold
    clashes: list[Clash] = field(default_factory=list)
    order: int = TRUE
    """The literal that `first` goes first."""

    def implies(self, other: "Conflict") -> bool:
        return all(any(theirs.when <= mine.when for theirs in other.clashes) for mine in self.clashes)

    def is_certain(self) -> bool:
        return any(not clash.when for clash in self.clashes)


def holds_of(train: int, route: Route, kept: Container[int]) -> Iterator[Hold]:
    """Alternatives that use a resource alike make one hold."""
    for level, group in enumerate(route.levels):
        users = defaultdict(list)
        for index in group:
            for use in route.operations[index].uses:
                users[level if use.momentary else route.end_level.get(index), use].append(index)
        together = defaultdict(list)
        for (end_level, use), indices in users.items():
            together[end_level, tuple(indices)].append(use)
        for (end_level, alike), uses in together.items():
            least_s = 0
            if end_level is None:
                latest_end_s = NEVER
            elif end_level == level:
                latest_end_s = max([route.latest_s[index] for index in alike])
            else:
                latest_end_s = max([route.latest_s[s] for index in alike for s in route.successors[index]])
                least_s = min([route.operations[index].min_duration_s for index in alike])
            earliest_s = min([route.earliest_s[index] for index in alike])
            present = route.uses_any(alike)
            yield Hold(
                train, level, end_level, present, uses, earliest_s, latest_end_s, least_s, alike[0] in kept
            )


def find_conflicts(
    holds: list[Hold], partners: Container[tuple[int, int]] | None, poll: Callable[[], None]
) -> list[Conflict]:
    """The conflicts between holds whose windows meet. `partners` limits them to those pairs of trains."""
    by_resource = defaultdict(list)
    for number, hold in enumerate(holds):
        for use in hold.uses:
            by_resource[use.resource].append((hold.earliest_s, number, use))
    gaps_s: dict[tuple[int, int], tuple[int, int]] = {}
    for users in by_resource.values():
        for one, use, other, other_use in _meeting(sorted(users), holds, poll):
            if partners is None or (holds[one].train, holds[other].train) in partners:
                known_s, reverse_s = gaps_s.get((one, other), (0, 0))
                gaps_s[one, other] = (
                    max(known_s, gap_s(use, other_use)),
                    max(reverse_s, gap_s(other_use, use)),
                )
        if len(gaps_s) > MAX_CONFLICTS:
            raise Abandoned
    conflicts: dict[tuple[object, ...], Conflict] = {}
    for count, ((one, other), gaps) in enumerate(gaps_s.items()):
        if count % 1000 == 0:
            poll()
        first, second = holds[one], holds[other]
        spans = first[:3] + second[:3]
        if spans not in conflicts:
            conflicts[spans] = Conflict(first, second)
        conflicts[spans].clashes.append(Clash(frozenset({first.present, second.present} - {TRUE}), *gaps))
    return list(conflicts.values())


def _meeting(
    users: list[tuple[int, int, Use]], holds: list[Hold], poll: Callable[[], None]
) -> Iterator[tuple[int, Use, int, Use]]:
    """Sweeps one resource's uses in the order of their earliest starts."""
    open_: list[tuple[int, int, Use, int, bool]] = []
    for count, (earliest_s, number, use) in enumerate(users):
        if count % 16 == 15:
            poll()
        hold = holds[number]
        open_ = [entry for entry in open_ if entry[0] >= earliest_s]
        for _, other, other_use, train, kept in open_:
            if train != hold.train and not (kept and hold.kept):
                yield (
                    (other, other_use, number, use) if train < hold.train else (number, use, other, other_use)
                )
        clear_s = hold.latest_end_s + max(use.release_s, use.opposing_release_s)
        open_.append((clear_s, number, use, hold.train, hold.kept))


def choose_orders(program: Program, routes: list[Route], conflicts: list[Conflict]) -> None:
    """Gives each conflict its order literal."""
    by_trains = defaultdict(list)
    for conflict in conflicts:
        by_trains[conflict.first.train, conflict.second.train].append(conflict)
    for (one, other), between in by_trains.items():
        program.poll()
        touching = _touching(between)
        for group in _same_order(between, touching):
            shown = next(
                (c for c in group if any(all(map(program.hinted, clash.when)) for clash in c.clashes)),
                group[0],
            )
            order = program.boolean(
                routes[one].positions[shown.first.level] < routes[other].positions[shown.second.level]
            )
            for conflict in group:
                conflict.order = order
        _agree_at_corners(program, touching)
        _meet_only_once(program, between)


def _touching(conflicts: list[Conflict]) -> list[tuple[Conflict, Conflict]]:
    corners = defaultdict(list)
    for conflict in conflicts:
        first, second = conflict.first, conflict.second
        for level in {first.level, first.level if first.end_level is None else first.end_level}:
            for other in {second.level, second.level if second.end_level is None else second.end_level}:
                corners[level, other].append(conflict)
    return list(dict.fromkeys(pair for sharing in corners.values() for pair in combinations(sharing, 2)))


def _same_order(conflicts: list[Conflict], touching: list[tuple[Conflict, Conflict]]) -> list[list[Conflict]]:
    """Groups in which the conflicts that arise always have one order.

    Conflicts that imply each other join. Then each such group may join one, and only one, that it implies:
    were it to join two, it would tie their orders together even where it does not arise.
    """
    leaders: dict[Conflict, Conflict] = {}

    def leader(conflict: Conflict) -> Conflict:
        while conflict in leaders:
            conflict = leaders[conflict]
        return conflict

    def join(one: Conflict, other: Conflict) -> None:
        if (own := leader(one)) is not (theirs := leader(other)):
            leaders[own] = theirs

    one_way = []
    for one, other in touching:
        forward, backward = one.implies(other), other.implies(one)
        if forward and backward:
            join(other, one)
        elif forward or backward:
            one_way.append((one, other) if forward else (other, one))
    for follower, implied in {leader(follower): implied for follower, implied in one_way}.items():
        join(follower, implied)
    groups = defaultdict(list)
    for conflict in conflicts:
        groups[leader(conflict)].append(conflict)
    return list(groups.values())


def _agree_at_corners(program: Program, touching: list[tuple[Conflict, Conflict]]) -> None:
    """Redundant: touching conflicts with their own literals have one order when both arise."""
    agreements = {
        (one.order, other.order, mine.when | theirs.when): None
        for one, other in touching
        if one.order != other.order and len(one.clashes) * len(other.clashes) <= _MAX_CLAUSES_A_CORNER
        for mine in one.clashes
        for theirs in other.clashes
    }
    for order, other_order, when in agreements:
        unless = [negated(literal) for literal in when]
        program.any_of([*unless, negated(order), other_order])
        program.any_of([*unless, order, negated(other_order)])


def _meet_only_once(program: Program, conflicts: list[Conflict]) -> None:
    """Redundant: a train that is first at one place is first wherever it was earlier and the other later."""
    certain = sorted((c.first.level, -c.second.level, c.order) for c in conflicts if c.is_certain())
    for (_, theirs, order), (_, next_theirs, next_order) in pairwise(certain):
        if theirs <= next_theirs and order != next_order:
            program.any_of([negated(next_order), order])
