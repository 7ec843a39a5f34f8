"""A group of open trains as a problem for search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from meetpass_engine.live.bonds import Bond, bonds_of, drop_if_too_long, is_dropped, timing
from meetpass_engine.live.freeze import frozen_lanes, frozen_orders
from meetpass_engine.live.placement import location_of
from meetpass_engine.live.workspace import Calls, Leave, Workspace
from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.assemble import Lag, assemble, paths_of
from meetpass_engine.translate.calls import past_calls
from meetpass_engine.translate.graph import Graph, NoRouteError, Terms, build_graph
from meetpass_engine.translate.holdings import Holding, Path, past_holdings
from meetpass_engine.translate.objectives import is_maximum, measures, ranked_objectives
from meetpass_engine.translate.outlook import Outlook
from meetpass_engine.translate.sketch import as_plan, sketch_paths


class UnroutableError(Exception):
    """A train that has not started has no way through, whatever it is let off."""

    def __init__(self, key: RunKey) -> None:
        self.key = key


@dataclass(eq=False)
class Task:
    """`among_others` keeps the group clear of all other trains. Without it, only of their past."""

    work: Workspace
    keys: Sequence[RunKey]
    among_others: bool

    def __post_init__(self) -> None:
        work = self.work
        self.outlooks = [work.open[key] for key in self.keys]
        self.all_bonds = list(
            dict.fromkeys(bond for one in self.outlooks for bond in bonds_of(work, one.run))
        )
        for bond in self.all_bonds:
            if first := timing(work, bond.lag.first, bond.lag.first_event):
                drop_if_too_long(work, bond, first.time)
        self.graphs = [_graph(work, outlook, self.all_bonds) for outlook in self.outlooks]
        self.bonds = [bond for bond in self.all_bonds if not is_dropped(work, bond)]
        self.published = [work.advice(outlook) for outlook in self.outlooks]

    @cached_property
    def pasts(self) -> list[list[RevisedCall]]:
        work = self.work
        return [
            past_calls(work.network, one.facts, one, graph.terms.stand, work.published(one.run), work.now)
            for one, graph in zip(self.outlooks, self.graphs, strict=True)
        ]

    @cached_property
    def recent(self) -> list[list[Holding]]:
        return [
            past_holdings(self.work.layout, graph.outlook, graph.terms, calls, self.work.now)
            for graph, calls in zip(self.graphs, self.pasts, strict=True)
        ]

    @cached_property
    def problem(self) -> Problem:
        work = self.work
        others = 0.0
        if is_maximum(work.objective):
            scores = [entry.score for entry in work.entries.values() if entry.score]
            others = measures(scores, work.now)[work.objective]
        objectives = ranked_objectives(
            work.objective, work.network, self.graphs, self.published, others, work.now
        )
        lags, floors = self._lags()
        recent = [holding for holdings in self.recent for holding in holdings]
        return assemble(
            work.layout,
            self.graphs,
            objectives,
            lags,
            floors,
            recent,
            work.occupancy,
            work.now,
            self.among_others,
        )

    @cached_property
    def sketched(self) -> list[Path]:
        return self._traced(self.published)

    @cached_property
    def sketch(self) -> Plan:
        """The published plan, as far as there is one, and the timetable for the rest."""
        return as_plan(self.graphs, self.sketched, self.work.now)

    def sketch_of(self, proposal: Mapping[RunKey, Calls]) -> Plan:
        sources = [proposal.get(key, calls) for key, calls in zip(self.keys, self.published, strict=True)]
        return as_plan(self.graphs, self._traced(sources), self.work.now)

    def paths(self, plan: Plan) -> list[Path]:
        return paths_of(plan, len(self.keys), self.work.now)

    def _traced(self, sources: Sequence[Calls | None]) -> list[Path]:
        return sketch_paths(self.work.layout, self.graphs, sources, self.work.occupancy, self.work.now)

    def _lags(self) -> tuple[list[Lag], dict[RunKey, dict[int, int]]]:
        """Lags within the group, and the bounds that those from outside it or from the past come down to."""
        members = set(self.keys)
        lags: list[Lag] = []
        floors: dict[RunKey, dict[int, int]] = {}
        for lag in (*(bond.lag for bond in self.bonds), *frozen_orders(self.work, self.outlooks)):
            first = timing(self.work, lag.first, lag.first_event)
            if lag.second not in members or first is None:
                continue
            if lag.first in members and not first.happened:
                lags.append(lag)
            else:
                own = floors.setdefault(lag.second, {})
                own[lag.second_event] = max(own.get(lag.second_event, 0), first.time + lag.lag_s)
        return lags, floors


def track_orders(outlook: Outlook) -> list[Leave]:
    """The dropping of each order that fixes one of a train's tracks."""
    return [
        Leave(
            dropped=frozenset([f"order:{order.id}"]),
            warnings=(f"order {order.id} is dropped: it cannot be kept",),
        )
        for order in outlook.facts.orders
        if isinstance(order, FixTrack)
    ]


def present_closures(work: Workspace, outlook: Outlook, by: int) -> list[Leave]:
    """An exemption from each closure that takes effect, by an instant, where the train is."""
    location, train = location_of(work.network, outlook), outlook.run.key.train
    if location is None:
        return []
    lane = work.placements[outlook.run.key].stand.lane
    return [
        Leave(
            dropped=frozenset([f"closure:{closed.id}"]),
            warnings=(f"{train} cannot leave {closed.place} before closure {closed.id} begins",),
        )
        for closed in work.notices.closures.get(location, ())
        if closed.covers(lane) and closed.start < by and (closed.end is None or closed.end > work.now)
    ]


def _graph(work: Workspace, outlook: Outlook, bonds: Sequence[Bond]) -> Graph:
    key = outlook.run.key
    if placement := work.placements.get(key) if outlook.started else None:
        if placement.warning:
            work.allow(key, Leave(frozenset([outlook.place]), warnings=(placement.warning,)))
        for leave in present_closures(work, outlook, outlook.alone[outlook.place + 1]):
            work.allow(key, leave)
    together = [bond for bond in bonds if bond.mutual and bond.lag.second == key]
    while True:
        leave = work.leave(key)
        dwells = (
            (bond.lag.second_event - 1, bond.lag.lag_s) for bond in together if bond.id not in leave.dropped
        )
        terms = Terms(
            placement and placement.stand,
            leave.waived,
            leave.dropped,
            tuple(frozen_lanes(work, outlook)),
            tuple(dwells),
        )
        if key in work.graphs and work.graphs[key].terms == terms:
            return work.graphs[key]
        try:
            work.graphs[key] = build_graph(work.layout, work.notices, outlook, terms, work.now)
        except NoRouteError as error:
            if not any(work.allow(key, leave) for leave in _ways_out(outlook, together, error.place)):
                raise UnroutableError(key) from error


def _ways_out(outlook: Outlook, together: Sequence[Bond], place: int) -> list[Leave]:
    """What may be given up, least first, when a train's own terms leave it no route."""
    ways = [Leave(thawed=True), *track_orders(outlook)]
    for bond in together:
        ways.append(
            Leave(dropped=frozenset([bond.id]), warnings=(f"{bond.name} is dropped: it cannot be kept",))
        )
    if outlook.started:
        station = outlook.run.calls[place // 2].station
        warning = f"{outlook.run.key.train} has no permitted way through {station} from where it is"
        ways.append(Leave(frozenset([place - 1]), warnings=(warning,)))
    return ways
