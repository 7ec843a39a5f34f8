"""The ways of dispatching that are compared, each as a function from a disturbed day to its outcome."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

from meetpass.simulation.closed_loop import ClosedLoop, Control
from meetpass.simulation.day import Day, Outcome, outcome_of
from meetpass.simulation.disturbances import Disturbances, Mishaps
from meetpass.simulation.first_come import FirstCome
from meetpass.simulation.orders import PublishedOrders
from meetpass.simulation.track import Track
from meetpass.simulation.traffic import Traffic
from meetpass.simulation.trains import RunningTrain
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.live.planner import CheckFailed, Planner, plan_once
from meetpass_engine.railway.events import Closure, Delay
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Call, Run, Train, day_start
from meetpass_engine.search.stop import MaxIterations

_HINDSIGHT_EFFORT = 25
"""The hindsight plan gets so many times the moves of one refinement."""


def keep_order(day: Day, disturbances: Disturbances, control: Control) -> Outcome:
    """Every train waits for its turn in the timetable, however late the train before it is."""
    return _follow(day, disturbances, _timetable_plan(day))


def first_come(day: Day, disturbances: Disturbances, control: Control) -> Outcome:
    """The train that is ready first goes first, unless that would end in a deadlock."""
    track = Track(day.railway)
    return _to_the_end(day.traffic(track, FirstCome(track), disturbances))


def greedy(day: Day, disturbances: Disturbances, control: Control) -> Outcome:
    """The live planner's first answers, with no refinement."""
    return ClosedLoop(day, disturbances, replace(control, moves=0)).run()


def meetpass(day: Day, disturbances: Disturbances, control: Control) -> Outcome:
    """The live planner as the daemon runs it."""
    return ClosedLoop(day, disturbances, control).run()


def hindsight(day: Day, disturbances: Disturbances, control: Control) -> Outcome:
    """One plan for the whole day, made knowing all that will go wrong. It is good, but not a proved best."""
    trains = {run.key.train: _as_it_ran(day, run, disturbances.mishaps[run.key]) for run in day.runs}
    others = [train for train in day.railway.trains if day.date not in train.days]
    situation = Situation(Railway(day.railway.network, [*trains.values(), *others]), day.start)
    for run in day.runs:
        if late_s := disturbances.mishaps[run.key].late_start_s:
            delay_s = max(0, run.start + late_s + run.calls[0].min_dwell_s - run.calls[0].last)
            situation.apply(Delay(train=run.key.train, date=day.date, time=day.start, delay_s=delay_s))
    for number, (place, start, end, _) in enumerate(disturbances.blockages):
        # A train that has entered goes on, but a plan may not have one there: so it closes a little later.
        empty_from = min(start + _quickest_run_s(day, disturbances, place), end - 1)
        situation.apply(Closure(id=str(number), time=day.start, place=place, start=empty_from, end=end))
    options = replace(_whole_day(day), min_gain_s=0)
    try:
        plan = plan_once(situation, day.start, options, MaxIterations(_HINDSIGHT_EFFORT * control.moves))
    except CheckFailed as failure:
        return replace(keep_order(day, disturbances, control), check_failures=[str(failure.violations[0])])
    return _follow(day, disturbances, plan)


POLICIES: Mapping[str, Callable[[Day, Disturbances, Control], Outcome]] = {
    "keep-order": keep_order,
    "first-come": first_come,
    "greedy": greedy,
    "meetpass": meetpass,
    "hindsight": hindsight,
}


class _FreeStops(Track):
    """A track on which stopping costs no time, since a train that knew what lay ahead could avoid it."""

    def stop_rules(self, train: RunningTrain) -> None:
        return None


def unavoidable_delay_s(day: Day, disturbances: Disturbances) -> float:
    """The weighted delay if each train had the railway to itself. No dispatching can do better."""
    delay_s = 0.0
    for run in day.runs:
        track = _FreeStops(day.railway)
        alone = FirstCome(track)
        alone.early_running = True
        delay_s += _to_the_end(day.traffic(track, alone, disturbances, runs=[run])).weighted_delay_s
    return delay_s


def _quickest_run_s(day: Day, disturbances: Disturbances, section: Place) -> int:
    runs_s = (
        disturbances.mishaps[run.key].run_s[index]
        for run in day.runs
        for index in range(1, len(run.calls))
        if {run.calls[index - 1].station, run.calls[index].station} == {section.station, section.to}
    )
    return min(runs_s, default=0)


def _whole_day(day: Day) -> PlanningOptions:
    return PlanningOptions(horizon_s=day.end - day.start, freeze_s=0, workers=1)


@lru_cache(maxsize=1)
def _timetable_plan(day: Day) -> Revision:
    """The timetable with a track for every call, and any conflicts of its own settled."""
    planner = Planner(replace(_whole_day(day), keep_order=True))
    return planner.replan(Situation(day.railway, day.start), day.start)


def _follow(day: Day, disturbances: Disturbances, plan: Revision) -> Outcome:
    track = Track(day.railway)
    orders = PublishedOrders(track)
    traffic = day.traffic(track, orders, disturbances)
    for key, train in plan.trains.items():
        orders.instruct(traffic.trains[key], train.calls, train.waived, train.dropped)
    return _to_the_end(traffic)


def _to_the_end(traffic: Traffic) -> Outcome:
    while traffic.next_time is not None:
        traffic.advance(traffic.next_time)
    return outcome_of(traffic)


def _as_it_ran(day: Day, run: Run, mishaps: Mishaps) -> Train:
    """The train with its real running and dwell times as its minimums."""
    zero = day_start(day.date, day.railway.network.timezone)
    runs_s = list(mishaps.run_s)
    for fault in mishaps.line_faults:
        runs_s[fault.place // 2 + 1] += fault.stands_s
    calls = (
        Call(
            call.station,
            None if call.arrival is None else call.arrival - zero,
            None if call.departure is None else call.departure - zero,
            call.stop,
            call.track,
            run_s,
            dwell_s,
        )
        for call, run_s, dwell_s in zip(run.calls, runs_s, mishaps.dwell_s, strict=True)
    )
    return replace(run.train, calls=tuple(calls), clock="noon")
