"""The memory of a store: a workspace whose tables grow, and the rows of them that are in use."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meetpass_engine.problem.model import Objective, Problem
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DUSK,
    FIRST_OPERATION,
    FOREVER,
    NONE,
    REFERENCE,
    Records,
)
from meetpass_engine.search.kernels.packing import labels_for, pack

_GROWTH = 1.25
_SIZED_WITH = {
    "operations": ("reference", "saved_operations", "queue"),
    "uses": ("saved_uses",),
    "trains": ("touched", "focus"),
    "labels": ("open_labels", "charges"),
}
"""The tables that have a row for each of another's. The heaps among them need one to spare."""


class Rows(NamedTuple):
    """Consecutive rows of one table."""

    start: int = 0
    size: int = 0


class Tables:
    """Hands out rows from the end of each table. Rows are not taken back: a store is built anew instead."""

    def __init__(self) -> None:
        empty = pack(Problem((), 0, (Objective(),)))
        self.workspace = replace(empty, reference=np.zeros(FIRST_OPERATION, REFERENCE))
        self.workspace.reference["time"][[DAWN, DUSK]] = -FOREVER, FOREVER
        self.used = dict.fromkeys(("successors", "uses", "terms", "links", "trains", "releases"), 0)
        self.used["operations"] = FIRST_OPERATION

    def copy(self) -> "Tables":
        twin = Tables()
        twin.workspace, twin.used = self.workspace.copy(), dict(self.used)
        return twin

    def reserve(self, table: str, size: int, *, exactly: bool = False) -> None:
        """Makes room for so many more rows. A table that grows gets some to spare, unless told not to."""
        needed = self.used[table] + size
        if needed > len(getattr(self.workspace, table)):
            self._resize(table, needed if exactly else int(_GROWTH * needed))

    def take(self, table: str, size: int, earlier: Rows | None = None) -> Rows:
        """So many rows: the `earlier` ones if they are enough."""
        if earlier and earlier.size >= size:
            return earlier
        self.reserve(table, size)
        self.used[table] += size
        return Rows(self.used[table] - size, size)

    def fit_path_search(self, operations: int) -> None:
        """Makes room to seek the path of a train of this size."""
        if labels_for(operations) > len(self.workspace.labels):
            self._resize("labels", labels_for(int(_GROWTH * operations)))

    def fit_resources(self, count: int) -> None:
        """Gives so many resources an order, which is empty at first."""
        present = len(self.workspace.resources)
        if count <= present:
            return
        self._resize("resources", int(_GROWTH * count))
        new = self.workspace.resources[present:]
        start, size = self.take("uses", 2 * len(new))
        new["head"], new["tail"], new["first_release"] = (
            start + 2 * np.arange(len(new)),
            start + 1 + 2 * np.arange(len(new)),
            NONE,
        )
        ends = self.workspace.uses[start : start + size]
        ends["train"], ends["momentary"] = NONE, True
        ends["operation"] = np.tile((DAWN, DUSK), len(new))
        ends["resource"] = np.repeat(np.arange(present, present + len(new)), 2)
        ends["previous"], ends["next"] = np.repeat(new["head"], 2), np.repeat(new["tail"], 2)

    def _resize(self, table: str, size: int) -> None:
        grown: dict[str, Records] = {}
        for name in (table, *_SIZED_WITH.get(table, ())):
            old = getattr(self.workspace, name)
            new = grown[name] = np.zeros(size + (name in ("queue", "open_labels")), old.dtype)
            if table != "labels":
                new.view(np.uint8)[: old.nbytes] = old.view(np.uint8)
        if table == "trains":
            grown["trains"]["entry"][len(self.workspace.trains) :] = DUSK
        self.workspace = replace(self.workspace, **grown)
