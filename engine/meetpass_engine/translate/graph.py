"""One train's remaining run as a graph of operations, and what each operation means on the railway."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from meetpass_engine.problem.model import ClosedPeriod, Operation
from meetpass_engine.railway.events import Restriction
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.translate.notices import Closed
from meetpass_engine.translate.outlook import Outlook

Lane = str | int
"""A station track's id, or a line's number."""

OUTSIDE = -1
"""The place of a train that has not started, or has left."""


class Stand(NamedTuple):
    """Exactly where a started train is."""

    lane: Lane
    block: int = 0


class Terms(NamedTuple):
    """What a train's graph depends on, besides its outlook."""

    stand: Stand | None = None
    waived: frozenset[int] = frozenset()
    dropped: frozenset[str] = frozenset()
    locked: tuple[tuple[int, Lane], ...] = ()
    """Places whose lane is frozen."""
    dwells: tuple[tuple[int, int], ...] = ()
    """Places with a longer minimum dwell, for a mutual connection."""


class Step(NamedTuple):
    """What an operation means on the railway."""

    place: int
    lane: Lane | None = None
    block: int = 0
    stands: bool | None = None
    """Where stopping takes extra time: whether the train stops at this station, or at the next."""
    wrong_line: bool = False
    restriction: Restriction | None = None
    slowed_s: int = 0
    """What the restriction adds to the section's running time."""


@dataclass(eq=False)
class Graph:
    outlook: Outlook
    terms: Terms
    operations: tuple[Operation, ...]
    steps: list[Step]
    starts: dict[int, list[int]]
    """For each event to come, the operations that begin with it."""
    closed: dict[ClosedPeriod, Closed]
    """Each closure closes a twin of the resource, so that a train can be exempt from it."""

    @cached_property
    def needs(self) -> dict[int, list[int]]:
        """For each resource, the operations that use it, in order."""
        needs: dict[int, list[int]] = {}
        for index, operation in enumerate(self.operations):
            for use in operation.uses:
                needs.setdefault(use.resource, []).append(index)
        return needs


def lane_at(calls: Sequence[RevisedCall], place: int) -> Lane | None:
    call = calls[place // 2]
    return call.line if place % 2 else call.track


def block_share(run_s: int, block: int, blocks: int) -> int:
    return run_s * (block + 1) // blocks - run_s * block // blocks
