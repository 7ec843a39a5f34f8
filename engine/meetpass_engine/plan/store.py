"""The store: every planned train's route, the order on each resource, and the times that follow from them.

It is one workspace of the search's kernels, which lives from one replan to the next. A train is written
into it when its model changes, and nothing else is touched but what retiming reaches.
"""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meetpass_engine.plan.tables import Rows, Tables
from meetpass_engine.problem.model import Cost, Use
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels import loading, propagating, reading, steadying
from meetpass_engine.search.kernels.layout import (
    DAWN,
    DELAY,
    DUSK,
    FIXED,
    LINK,
    NONE,
    REVERSAL,
    ROUTE_STEP,
    SECOND,
    TICK_BITS,
    Records,
)
from meetpass_engine.search.kernels.packing import LONGEST_USUAL, RANK_RATIOS
from meetpass_engine.search.kernels.workspace import Workspace
from meetpass_engine.translate.layout import Site
from meetpass_engine.translate.model import Setting, TrainModel
from meetpass_engine.translate.objectives import SECOND_COST
from meetpass_engine.translate.possessions import UNFORESEEN_S, Possession
from meetpass_engine.translate.releases import Release
from meetpass_engine.translate.terms import Precedence

_TRAIN_TABLES = ("operations", "successors", "uses", "terms")


class _Slot(NamedTuple):
    """A train's number, and its rows of the tables."""

    number: int
    rows: tuple[Rows, ...]
    links: Rows = Rows()


class Reversal(NamedTuple):
    """A section on which a train has changed places with another, as a place of each one's run."""

    place: int
    other: RunKey
    other_place: int


class Store:
    """Belongs to one thread at a time. After any edit, `propagate` makes the times right again."""

    def __init__(self, setting: Setting) -> None:
        self.layout, self.goal, self.now = setting.layout, setting.goal, setting.now
        self.models: dict[RunKey, TrainModel] = {}
        self.keys: list[RunKey | None] = []
        """By number. None where a train has been retired."""
        self.edited: set[RunKey] = set()
        """The trains that were added, retired or given other releases since `mark_published`."""
        self.releases: dict[RunKey, Sequence[Release]] = {}
        self._tables = Tables()
        self._slots: dict[RunKey, _Slot] = {}
        self._closures: Mapping[Site, list[Possession]] = {}
        self._release_rows: dict[RunKey, tuple[int, ...]] = {}
        self._release_owners: dict[int, RunKey] = {}
        self._spare_releases: list[int] = []
        self._followers: dict[RunKey, frozenset[RunKey]] = {}
        self._unlinked: set[RunKey] = set()
        self._kept_from_others = self._uses = 0
        tie_break = 1 / RANK_RATIOS[0]
        self._weights = np.array([1 / self.goal.step, tie_break / SECOND_COST, tie_break / 100])
        state = self.workspace.state
        state["is_maximum"], state["unit"], state["haste"] = self.goal.is_maximum, 1e-9, 1e-12
        self.advance(setting)

    @classmethod
    def of(
        cls, setting: Setting, models: Sequence[TrainModel], releases: Mapping[RunKey, Sequence[Release]]
    ) -> "Store":
        """A store of these trains, in this order and with no routes yet. Other trains' releases bind them."""
        store = cls(setting)
        store.reserve(models, exactly=True)
        for model in models:
            store.add(model)
        for key in sorted(releases.keys() - store.models.keys()):
            store.set_releases(key, releases[key])
        store._link_all()
        return store

    @property
    def workspace(self) -> Workspace:
        """Another object once a table has grown, so do not keep it across an edit."""
        return self._tables.workspace

    @property
    def is_wasteful(self) -> bool:
        """Whether most of its trains have been retired, so that a new store would be much smaller."""
        return len(self.keys) > 2 * len(self.models) + 16

    def copy(self) -> "Store":
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | set | Tables):
                setattr(twin, name, value.copy())
        return twin

    def number(self, key: RunKey) -> int:
        return self._slots[key].number

    def named(self, numbers: Iterable[int]) -> list[RunKey]:
        return [key for number in numbers if (key := self.keys[number])]

    # Editing.

    def advance(self, setting: Setting) -> None:
        """Moves on to a later moment. Each train that was to move before it has to be replaced or retired."""
        self.now = setting.now
        loading.advance(self.workspace, self.now << TICK_BITS)
        if setting.possessions.closures != self._closures:
            self._close(setting.possessions.closures)
        propagating.loosen_held(self.workspace)

    def reserve(self, models: Collection[TrainModel], *, exactly: bool = False) -> None:
        """Makes room for some trains at once, and for more unless told not to."""
        new = [_sizes(model) for model in models if model.key not in self._slots]
        self._tables.fit_resources(len(self.layout.resources))
        self._tables.reserve("trains", len(new), exactly=exactly)
        for table, sizes in zip(_TRAIN_TABLES, zip(*new, strict=True), strict=False):
            self._tables.reserve(table, sum(sizes), exactly=exactly)

    def add(self, model: TrainModel) -> None:
        """Writes a train in, in place of any earlier model of it. It has no route yet."""
        key, tables, old = model.key, self._tables, self._slots.get(model.key)
        if old:
            self._drop(key)
        else:
            self.keys.append(key)
            number = tables.take("trains", 1).start
            old = _Slot(number, (Rows(),) * len(_TRAIN_TABLES))
            self._note_usual(model)
        tables.fit_resources(len(self.layout.resources))
        tables.fit_path_search(model.size)
        rows = tuple(map(tables.take, _TRAIN_TABLES, _sizes(model), old.rows))
        self._slots[key], self.models[key] = old._replace(rows=rows), model
        w, (operations, successors, uses, terms) = self.workspace, rows
        w.trains[old.number]["entry"] = operations.start
        loading.add_operations(w, old.number, model.nodes, model.graph.successors, successors.start)
        loading.add_uses(w, old.number, model.nodes, model.graph.uses, model.held, uses.start)
        loading.add_terms(w, old.number, model.costs, self._weights, terms.start)
        self.set_releases(key, model.releases)
        for one in model.terms.precedences:
            self._followers[one.first] = self.followers(one.first) | {key}
        self._note_links(key)

    def retire(self, key: RunKey, releases: Sequence[Release] = ()) -> None:
        """Takes a train out, if it is in. Its `releases` go on binding the others."""
        if key in self._slots:
            self._drop(key)
            number = self._slots.pop(key).number
            train = self.workspace.trains[number]
            train["entry"], train["exit"], train["end_term"] = DUSK, DAWN, train["first_term"]
            train["held"] = train["has_stay_cost"] = False
            self.keys[number] = None
        self.set_releases(key, releases)

    def lay(self, key: RunKey, route: Records, *, keep_times: bool = False) -> None:
        """Gives a train that has no route this one, and its turns by the route's times."""
        loading.lay_route(self.workspace, self.number(key), route, keep_times)

    def lay_reference(
        self, key: RunKey, route: Records, *, published: bool, keep_times: bool = False
    ) -> None:
        """The same, for the route from which the train's changes are to be counted."""
        self.lay(key, route, keep_times=keep_times)
        steadying.set_reference(self.workspace, self.number(key), published)

    def reroute(self, routes: Mapping[RunKey, Records], *, keep_times: bool = False) -> None:
        """Gives some trains other routes and turns."""
        for key in routes:
            loading.lift(self.workspace, self.number(key))
        for key, route in routes.items():
            self.lay(key, route, keep_times=keep_times)

    def withdraw(self, keys: Iterable[RunKey], *, thaw: bool) -> None:
        """Leaves some trains only the place where they stand and, unless told to thaw, what is frozen."""
        for key in keys:
            loading.withdraw(self.workspace, self.number(key), thaw)

    def set_releases(self, key: RunKey, releases: Sequence[Release]) -> None:
        self.edited.add(key)
        self.releases.pop(key, None)
        if releases:
            self.releases[key] = releases
        for index in self._release_rows.pop(key, ()):
            loading.set_release(self.workspace, index, False)
            self._spare_releases.append(index)
        for resource, direction, clear, opposing_clear in releases:
            self._tables.fit_resources(resource + 1)
            index = (
                self._spare_releases.pop() if self._spare_releases else self._tables.take("releases", 1).start
            )
            owner = self.number(key) if key in self._slots else NONE
            times = clear << TICK_BITS, opposing_clear << TICK_BITS
            self.workspace.releases[index] = (*times, direction, owner, resource, NONE)
            loading.set_release(self.workspace, index, True)
            self._release_rows[key], self._release_owners[index] = (
                (*self._release_rows.get(key, ()), index),
                key,
            )

    def propagate(self) -> RunKey | None:
        """Retimes all that the edits reach. Gives a train whose turns allow no times, if there is one."""
        self._link_all()
        fault = propagating.propagate(self.workspace)
        return None if fault == NONE else self.keys[fault]

    @contextmanager
    def confined(self) -> Iterator[Workspace]:
        """The workspace, for kernels that take each operation to stay between the same closures."""
        propagating.set_confined(self.workspace, True)
        yield self.workspace
        propagating.set_confined(self.workspace, False)

    def mark_published(self) -> None:
        """Makes the plan as it stands the reference."""
        w = self.workspace
        for key in self.models.keys() & {*self.changed, *self.edited}:
            steadying.set_reference(w, self.number(key), True)
        w.trains["changed"] = False
        self.edited.clear()

    # Reading.

    @property
    def cost(self) -> Cost:
        """Of the plan as it was last costed."""
        w = self.workspace
        first = w.trains["first"].max(initial=0) if self.goal.is_maximum else w.state[0]["first"]
        return int(first), int(w.state[0]["second"]), int(w.state[0]["third"])

    @property
    def effort(self) -> int:
        """The work that the kernels have done on it so far."""
        return int(self.workspace.state[0]["effort"])

    @property
    def changed(self) -> list[RunKey]:
        """The trains that may differ from their reference."""
        return self.named(np.flatnonzero(self.workspace.trains["changed"]).tolist())

    @property
    def unrouted(self) -> list[RunKey]:
        """The trains that lack a route, or the end of one."""
        trains, placed = self.workspace.trains, self.workspace.operations["placed"]
        return self.named(np.flatnonzero(~placed[trains["exit"]][: len(self.keys)]).tolist())

    def ending_after(self, instant: int, *, newly: bool = False) -> list[RunKey]:
        """The trains whose routes end after an instant; if `newly`, those whose references do not."""
        w, limit = self.workspace, instant << TICK_BITS
        exits = w.trains["exit"]
        late = (w.operations["time"][exits] >= limit) & w.operations["placed"][exits]
        return self.named(
            np.flatnonzero(late & (w.reference["time"][exits] < limit) if newly else late).tolist()
        )

    def followers(self, key: RunKey) -> frozenset[RunKey]:
        """The trains that have a precedence constraint from this one."""
        return self._followers.get(key, frozenset())

    def route(self, key: RunKey) -> Records:
        route = np.zeros(self.models[key].route_length, ROUTE_STEP)
        reading.read_route(self.workspace, self.number(key), route)
        return route

    def added_delays(self) -> Records:
        """By number, each train's `DELAY` beyond its reference. NaN for one that is blocked."""
        delays = np.zeros(len(self.keys), DELAY)
        reading.added_delays(self.workspace, (self.now + UNFORESEEN_S) << TICK_BITS, delays)
        return delays

    def could_gain(self, key: RunKey) -> bool:
        return steadying.could_gain(self.workspace, self.number(key))

    def release_owner(self, index: int) -> RunKey:
        return self._release_owners[index]

    def is_free(self, use: Use, start: int, end: int) -> bool:
        """Whether a use from one instant to another would fit between the others."""
        times = (time << TICK_BITS for time in (start, end + use.release_s, end + use.opposing_release_s))
        is_known = use.resource < len(self.workspace.resources)
        return not is_known or reading.is_free(self.workspace, use.resource, use.direction, *times)

    def obstacles(self, key: RunKey) -> list[RunKey]:
        """The trains that may keep one with no route from finding a path."""
        marks = np.zeros(len(self.keys), np.bool_)
        reading.mark_obstacles(self.workspace, self.number(key), marks)
        return self.named(np.flatnonzero(marks).tolist())

    def predecessors(self, keys: Iterable[RunKey]) -> list[RunKey]:
        """The trains that go before any of these anywhere, or are linked to one."""
        marks = np.zeros(len(self.keys), np.bool_)
        for key in keys:
            reading.mark_predecessors(self.workspace, self.number(key), marks)
        return self.named(np.flatnonzero(marks).tolist())

    def reversals(self, keys: Iterable[RunKey]) -> Iterator[tuple[RunKey, Reversal]]:
        """Where each of some trains is in another order with another train than in the reference."""
        w, found = self.workspace, np.empty(256, REVERSAL)
        shift = reading.greatest_shift(w)
        for key in keys:
            while (count := reading.find_reversals(w, self.number(key), shift, found)) > len(found):
                found = np.empty(count, REVERSAL)
            steps = self.models[key].graph.steps
            for node, number, other_node in found[:count].tolist():
                if (other := self.keys[number]) and other_node and not steps[node].block:
                    yield (
                        key,
                        Reversal(steps[node].place, other, self.models[other].graph.steps[other_node].place),
                    )

    # The tables that name several trains.

    def _drop(self, key: RunKey) -> None:
        loading.lift(self.workspace, self.number(key))
        self._note_links(key)
        for first in {one.first for one in self.models.pop(key).terms.precedences}:
            if others := self._followers.pop(first) - {key}:
                self._followers[first] = others

    def _note_links(self, key: RunKey) -> None:
        if others := self.followers(key).union(one.first for one in self.models[key].terms.precedences):
            self._unlinked.update((key, *others))

    def _note_usual(self, model: TrainModel) -> None:
        """The search scales its moves by how long an operation usually keeps a resource from others."""
        uses = model.graph.uses
        self._kept_from_others += int(model.graph.nodes["duration_s"].sum() + uses["reach_s"].sum())
        self._uses += len(uses)
        usual = self._kept_from_others * SECOND // max(1, self._uses)
        self.workspace.state["usual"] = min(max(SECOND, usual), LONGEST_USUAL)

    def _link_all(self) -> None:
        for key in sorted(self._unlinked):
            self._link(key)
        self._unlinked.clear()

    def _link(self, key: RunKey) -> None:
        """Writes the links of a train's operations. Each is listed at both of its ends."""
        if key not in self._slots:
            return
        awaited = (one for other in self.followers(key) for one in self.models[other].terms.in_force)
        rows = sorted(
            (second, one.lag_s << TICK_BITS, first, True)
            if one.second == key
            else (first, one.lag_s << TICK_BITS, second, False)
            for one in (*self.models[key].terms.in_force, *(one for one in awaited if one.first == key))
            for first, second in self._linked_operations(one)
        )
        slot = self._slots[key]
        slot = self._slots[key] = slot._replace(links=self._tables.take("links", len(rows), slot.links))
        w, start = self.workspace, slot.links.start
        w.links[start : start + len(rows)] = np.array([row[1:] for row in rows], LINK)
        entry, size = slot.rows[0].start, self.models[key].size
        counts = np.bincount(np.array([row[0] - entry for row in rows], np.int64), minlength=size)
        operations, ends = w.operations[entry : entry + size], start + np.cumsum(counts)
        operations["first_link"], operations["end_link"], operations["linked"] = (
            ends - counts,
            ends,
            counts > 0,
        )
        w.trains[slot.number]["unsettled"] = True

    def _linked_operations(self, one: Precedence) -> Iterator[tuple[int, int]]:
        first = self.models.get(one.first)
        if first and one.first_event in first.state.events:
            firsts, seconds = (
                self._starting(one.first, one.first_event),
                self._starting(one.second, one.second_event),
            )
            yield from ((first, second) for first in firsts for second in seconds)

    def _starting(self, key: RunKey, event: int) -> list[int]:
        model, entry = self.models[key], self._slots[key].rows[0].start
        numbers = model.nodes["number"][model.graph.nodes_starting(event)].tolist()
        return [entry + number for number in numbers if number != NONE]

    def _close(self, closures: Mapping[Site, list[Possession]]) -> None:
        """Writes the closed periods anew, and frees the trains that the old ones put off."""
        at = self.layout.resources_at
        rows = sorted(
            (resource, closed.start << TICK_BITS, closed.end << TICK_BITS)
            for site, periods in closures.items()
            for closed in periods
            for resource in at(site, closed.place.track)
        )
        sites = [
            site for site in {**closures, **self._closures} if closures.get(site) != self._closures.get(site)
        ]
        changed = [resource for site in sites for resource in at(site, None)]
        self._tables.fit_resources(len(self.layout.resources))
        fixed, clear = np.zeros(len(rows), FIXED), dict[int, int]()
        for index, (resource, start, end) in enumerate(rows):
            clear[resource] = max(end, clear.get(resource, end))
            fixed[index] = start, end, 0, 0, clear[resource], 0, resource, True
        w = self._tables.workspace = replace(self.workspace, fixed=fixed)
        counts = np.bincount(fixed["resource"], minlength=len(w.resources))
        w.resources["end_fixed"] = np.cumsum(counts)
        w.resources["first_fixed"] = w.resources["end_fixed"] - counts
        differs = np.zeros(len(w.resources), np.bool_)
        differs[changed] = True
        propagating.note_closures(w, differs)
        self._closures = closures


def _sizes(model: TrainModel) -> tuple[int, ...]:
    """The rows that a train needs of each of `_TRAIN_TABLES`, at most. It has a ghost besides its nodes."""
    graph = model.graph
    successors = len(graph.successors) + len(graph.stages[model.stage + 1])
    return model.size + 1, successors, len(graph.uses) + len(model.held), len(model.costs) + model.size
