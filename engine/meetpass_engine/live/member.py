"""One open train, translated once for all the problems in which it takes part."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from meetpass_engine.live.bonds import Bond, dropping
from meetpass_engine.live.freeze import frozen_lanes
from meetpass_engine.live.placement import location_of
from meetpass_engine.live.workspace import Calls, Leave, Workspace
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.builder import NoRouteError, build_graph
from meetpass_engine.translate.calls import past_calls
from meetpass_engine.translate.graph import Graph, Terms
from meetpass_engine.translate.holdings import Holding, Path, past_holdings
from meetpass_engine.translate.objectives import TrainCosts, train_costs
from meetpass_engine.translate.outlook import Outlook
from meetpass_engine.translate.reservations import Needs, needs_of
from meetpass_engine.translate.sketch import trace


class UnroutableError(Exception):
    """A train has no way through, whatever it is let off."""

    def __init__(self, key: RunKey) -> None:
        self.key = key


@dataclass(eq=False)
class Member:
    graph: Graph
    published: Calls | None
    past: list[RevisedCall]
    recent: list[Holding]
    """What its last movements still ask of the others."""
    now: int
    sketched: Path = field(default_factory=list)
    """Its published path, or the timetable's on the tracks that its first group left free. Set once."""

    def __post_init__(self) -> None:
        self._costs: dict[int, TrainCosts] = {}
        self._needs: Needs | None = None

    @cached_property
    def published_path(self) -> Path | None:
        return trace(self.graph, self.published, {}, self.now) if self.published else None

    @cached_property
    def expected(self) -> Path:
        """The sketched path, made as much later as the train's own bounds require."""
        operations, path = self.graph.operations, [(0, self.now)]
        for (before, _), (index, time) in pairwise(self.sketched):
            ready = path[-1][1] + operations[before].min_duration_s
            path.append((index, max(time, ready, self.now + operations[index].earliest_s)))
        return path

    def needs(self, work: Workspace) -> Needs:
        if self._needs is None:
            work.pause()
            self._needs = needs_of(work.layout, self.graph, self.sketched, self.expected, self.now)
        return self._needs

    def costs(self, work: Workspace, train: int) -> TrainCosts:
        """Its cost terms as the train with this index in a problem."""
        if train not in self._costs:
            work.pause()
            self._costs[train] = train_costs(
                work.objective, work.network, train, self.graph, self.published, self.now
            )
        return self._costs[train]


def member_for(work: Workspace, outlook: Outlook, bonds: Sequence[Bond]) -> Member:
    work.pause()
    key = outlook.run.key
    placement = work.placements.get(key) if outlook.started else None
    if placement:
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
        stand = placement.stand if placement else None
        terms = Terms(stand, leave.waived, leave.dropped, tuple(frozen_lanes(work, outlook)), tuple(dwells))
        if key in work.members and work.members[key].graph.terms == terms:
            return work.members[key]
        try:
            graph = build_graph(work.layout, work.notices, outlook, terms, work.now)
        except NoRouteError as error:
            if not any(work.allow(key, leave) for leave in _ways_out(outlook, together, error.place)):
                raise UnroutableError(key) from error
            continue
        past = past_calls(work.network, outlook.facts, outlook, stand, work.published(outlook.run), work.now)
        recent = past_holdings(work.layout, outlook, terms, past, work.now)
        work.members[key] = Member(graph, work.advice(outlook), past, recent, work.now)


def track_orders(outlook: Outlook, calls: Container[int] | None = None) -> list[Leave]:
    """The dropping of each order that fixes one of a train's tracks, at any call or at one of some."""
    return [
        Leave(
            dropped=frozenset([f"order:{order.id}"]),
            warnings=(f"order {order.id} is dropped: it cannot be kept",),
        )
        for order in outlook.facts.orders
        if isinstance(order, FixTrack)
        and (calls is None or outlook.facts.next_call(order.time, order.station, order.call) in calls)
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


def _ways_out(outlook: Outlook, together: Sequence[Bond], place: int) -> list[Leave]:
    """What may be given up, least first, when a train's own terms leave it no route."""
    # Forbidden moves carry a choice of track on to the next station, and seldom further.
    near = range(max(outlook.place // 2 + 1, place // 2 - 1), place // 2 + 1)
    ways = [Leave(thawed_from=0), *track_orders(outlook, near)]
    for bond in together:
        if (bond.lag.second_event - 1) // 2 in near:
            ways.append(dropping(bond, "no plan can keep it")[bond.lag.second])
    if outlook.started:
        station = outlook.run.calls[place // 2].station
        warning = f"{outlook.run.key.train} has no permitted way through {station} from where it is"
        ways.append(Leave(frozenset([place - 1]), warnings=(warning,)))
    return ways + track_orders(outlook)
