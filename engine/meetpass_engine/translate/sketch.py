"""The published plan, or else the timetable, as a starting point for search."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from meetpass_engine.problem.model import Event, Plan
from meetpass_engine.railway.facts import planned_time
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.translate.graph import OUTSIDE, Graph, Lane, block_share, lane_at
from meetpass_engine.translate.holdings import Holding, Occupancy, Path, planned_holdings
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.notices import FAR_S
from meetpass_engine.translate.outlook import event_time

Calls = Sequence[RevisedCall]


def with_timetable_paths(
    layout: Layout, graphs: Sequence[Graph], known: Sequence[Path | None], others: Occupancy, now: int
) -> list[Path]:
    """A path for each train: its known one, or else its timetable's on tracks that are free."""
    paths = [path or [] for path in known]
    new = [train for train, path in enumerate(paths) if not path]
    if new:
        taken = others.copy()
        taken.add(
            held for graph, path in zip(graphs, paths, strict=True) for held in planned_holdings(graph, path)
        )
        taken.add(held for train in new for held in _present_holdings(graphs[train], now))
        lanes = _free_lanes(layout, [graphs[train] for train in new], taken)
        for train, chosen in zip(new, lanes, strict=True):
            paths[train] = trace(graphs[train], None, chosen, now)
    return paths


def _present_holdings(graph: Graph, now: int) -> list[Holding]:
    """The place where a train is, until it can leave."""
    entry = graph.operations[0]
    leaves_s = max(entry.min_duration_s, graph.operations[entry.successors[0]].earliest_s)
    return planned_holdings(graph, [(0, now), (entry.successors[0], now + leaves_s)])


def as_plan(graphs: Sequence[Graph], paths: Sequence[Path], now: int) -> Plan:
    """The paths' events in time order and, within a second, leaving before taking where that can be."""
    by_time: dict[int, list[Event]] = {}
    for train, path in enumerate(paths):
        for operation, time in path:
            by_time.setdefault(time, []).append(Event(time - now, train, operation))
    latest: dict[int, Event] = {}
    plan: list[Event] = []
    for _, events in sorted(by_time.items()):
        if events[0].train == events[-1].train or not _touch(graphs, events, latest):
            plan += events
        else:
            holds = {train: _resources(graphs, latest[train]) for _, train, _ in events if train in latest}
            plan += _untangled(graphs, events, holds)
        for event in events:
            latest[event.train] = event
    return tuple(plan)


def trace(graph: Graph, calls: Calls | None, lanes: Mapping[int, Lane], now: int) -> Path:
    """The path nearest to some calls. It may begin in the past: that keeps the order of a late train."""
    operations, steps, run = graph.operations, graph.steps, graph.outlook.run

    def time_of(event: int) -> int:
        if not calls:
            return planned_time(run, event)
        time = event_time(calls, event)
        return now + FAR_S if time is None else time

    def lane_of(place: int) -> Lane | None:
        return lane_at(calls, place) if calls else lanes.get(place)

    def misfit(index: int) -> tuple[bool, bool, bool]:
        step, operation = steps[index], operations[index]
        lane = lane_of(step.place)
        station = step.place + step.place % 2
        stands = step.stands is not None and time_of(station + 1) > time_of(station)
        entry_s = max(time_of(step.place), graph.outlook.alone[step.place]) - now
        in_time = step.block or operation.earliest_s <= entry_s <= operation.latest_s
        return (
            (step.wrong_line if lane is None else step.lane != lane),
            not in_time,
            bool(step.stands) != stands,
        )

    path = [(0, now)]
    blocks = {step.place: step.block + 1 for step in steps if step.block}
    time = now - FAR_S
    while after := operations[path[-1][0]].successors:
        if len(after) > 1:
            lane = lane_of(steps[after[0]].place)
            after = tuple([index for index in after if steps[index].lane == lane]) or after
        index = after[0] if len(after) == 1 else min(after, key=misfit)
        step = steps[index]
        if step.place != OUTSIDE and step.block == 0:
            time = max(time, time_of(step.place))
        elif step.place != OUTSIDE:
            entries = calls[step.place // 2].block_entries if calls else ()
            enters, leaves = time_of(step.place), time_of(step.place + 1)
            if step.block <= len(entries):
                time = max(time, min(entries[step.block - 1], leaves))
            else:
                time = max(time, enters + (leaves - enters) * step.block // blocks[step.place])
        path.append((index, time))
    path[0] = 0, min(now, path[1][1])
    return path


def _resources(graphs: Sequence[Graph], event: Event) -> set[int]:
    return {use.resource for use in graphs[event.train].operations[event.operation].uses if not use.momentary}


def _touch(graphs: Sequence[Graph], events: list[Event], latest: Mapping[int, Event]) -> bool:
    """Whether two trains leave or take the same resource in one second's events."""
    users: dict[int, int] = {}
    for _, train, operation in (*events, *(latest[train] for _, train, _ in events if train in latest)):
        for use in graphs[train].operations[operation].uses:
            if users.setdefault(use.resource, train) != train:
                return True
    return False


def _untangled(graphs: Sequence[Graph], events: list[Event], holds: dict[int, set[int]]) -> Iterator[Event]:
    """One second's events. A train makes all its moves if it can, or else one that makes room for another."""
    queues: dict[int, list[tuple[Event, set[int]]]] = {}
    for event in reversed(events):
        queues.setdefault(event.train, []).append((event, _resources(graphs, event)))
    wanted: dict[int, set[int]] = {}
    for train, queue in queues.items():
        for resource in holds.get(train, set()).union(*(needs for _, needs in queue)):
            wanted.setdefault(resource, set()).add(train)

    def rivals(train: int, resources: set[int]) -> set[int]:
        return {rival for resource in resources for rival in wanted[resource] if rival in queues} - {train}

    def needed(train: int, resources: set[int]) -> bool:
        return any(resources & needs for rival in rivals(train, resources) for _, needs in queues[rival])

    def is_free(train: int, resources: set[int]) -> bool:
        return all(resources.isdisjoint(holds.get(rival, ())) for rival in rivals(train, resources))

    def can_finish(train: int) -> bool:
        return all(is_free(train, needs) for _, needs in queues[train]) and not needed(
            train, queues[train][0][1]
        )

    def can_make_room(train: int) -> bool:
        needs, rests = queues[train][-1][1], len(queues[train]) == 1
        return (
            needed(train, holds.get(train, set()))
            and is_free(train, needs)
            and not (rests and needed(train, needs))
        )

    while queues:
        if (finishing := next(filter(can_finish, queues), None)) is not None:
            train, moves = finishing, len(queues[finishing])
        else:
            train, moves = next(filter(can_make_room, queues), next(iter(queues))), 1
        for _ in range(moves):
            event, holds[train] = queues[train].pop()
            yield event
        if not queues[train]:
            del queues[train]


def _free_lanes(layout: Layout, graphs: Sequence[Graph], taken: Occupancy) -> list[dict[int, Lane]]:
    """Tracks and lines for trains at their planned times: announced ones, then first come, first fit."""
    stays = []
    for train, graph in enumerate(graphs):
        run = graph.outlook.run
        for place in range(graph.outlook.events[0], graph.outlook.final_arrival + 1):
            unannounced = place % 2 or run.calls[place // 2].track is None
            stays.append((unannounced, planned_time(run, place), planned_time(run, place + 1), train, place))
    lanes: list[dict[int, Lane]] = [{} for _ in graphs]
    for *_, train, place in sorted(stays):
        graph = graphs[train]
        choices = _lanes_by_merit(layout, graph, place)
        if len(choices) > 1:
            lane, held = _first_free(layout, graph, place, choices, taken)
            lanes[train][place] = lane
            taken.add(held)
    return lanes


def _first_free(
    layout: Layout, graph: Graph, place: int, choices: Sequence[Lane], taken: Occupancy
) -> tuple[Lane, list[Holding]]:
    """A handover within one second could be a swap, so it is left to announced tracks and to last."""
    run = graph.outlook.run
    announced = None if place % 2 else run.calls[place // 2].track
    tight = None
    for lane in choices:
        held = _holdings_at(
            layout, graph, place, lane, planned_time(run, place), planned_time(run, place + 1)
        )
        if not any(taken.in_the_way(held)):
            roomy = [one._replace(start=one.start - 1, end=one.end + 1) for one in held]
            if lane == announced or place % 2 or not any(taken.in_the_way(roomy)):
                return lane, held
            tight = tight or (lane, held)
    return tight or (choices[0], [])


def _lanes_by_merit(layout: Layout, graph: Graph, place: int) -> list[Lane]:
    steps = (graph.steps[index] for index in graph.starts[place])
    lanes = list(dict.fromkeys(step.lane for step in steps if step.lane is not None and not step.wrong_line))
    if place % 2:
        return lanes
    call = graph.outlook.run.calls[place // 2]
    platforms = {track.id for track in layout.network.by_id[call.station].tracks if track.platform}
    serves = graph.outlook.serves(place // 2)
    return sorted(lanes, key=lambda track: (track != call.track, (track in platforms) != serves))


def _holdings_at(layout: Layout, graph: Graph, place: int, lane: Lane, start: int, end: int) -> list[Holding]:
    run = graph.outlook.run
    station = run.calls[place // 2].station
    if place % 2 == 0:
        return [
            Holding(
                start, end, run.key, layout.on_track(run.category, layout.network.by_id[station], lane), place
            )
        ]
    leg = layout.leg(station, run.calls[place // 2 + 1].station)
    marks = [start]
    for block in range(leg.section.blocks):
        marks.append(marks[-1] + block_share(end - start, block, leg.section.blocks))
    return [
        Holding(enters, leaves, run.key, layout.in_block(run.category, leg, lane, block), place)
        for block, (enters, leaves) in enumerate(pairwise(marks))
    ]
