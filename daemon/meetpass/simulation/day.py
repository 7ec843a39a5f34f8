"""One service day of a railway, cut off from the days around it, and how it went under a policy."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from meetpass.simulation.disturbances import Disturbances
from meetpass.simulation.track import Track
from meetpass.simulation.traffic import Listener, Traffic
from meetpass.simulation.trains import Dispatcher, RunningTrain
from meetpass_engine.errors import InputError
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Days, Run

PUNCTUAL_S = 300
"""A train that reaches its last station no later than this is punctual."""
STARVED_S = 7200
"""A train that is held in one place for longer, or never arrives, is starved."""

_LEAD_S = 600
_PLAIN_MONDAY = dt.date(2025, 6, 2)
_MAX_CANDIDATES = 400


class Day:
    def __init__(self, railway: Railway, date: dt.date) -> None:
        running = {run.train for run in railway.runs_on(date)}
        if not running:
            raise InputError(f"no train runs on {date}")
        # The others are kept, with no days, because the network's rules may name them.
        only, never = Days(first=date, last=date), Days(weekdays=frozenset())
        named = {*railway.network.linking_rules, *(t for s in railway.network.separations for t in s.trains)}
        trains = [train for train in railway.trains if train in running or train.id in named]
        self.railway = Railway(
            railway.network, (replace(train, days=only if train in running else never) for train in trains)
        )
        self.date = date
        self.runs = self.railway.runs_on(date)
        self.start = self.runs[0].start - _LEAD_S
        self.end = max(run.end for run in self.runs)

    def traffic(
        self,
        track: Track,
        dispatcher: Dispatcher,
        disturbances: Disturbances,
        listener: Listener | None = None,
        runs: Iterable[Run] | None = None,
    ) -> Traffic:
        """The day's trains, or some of them, before any has started."""
        traffic = Traffic(track, dispatcher, self.start, listener)
        for run in self.runs if runs is None else runs:
            traffic.add(run, disturbances.mishaps[run.key])
        traffic.tie(Situation(track.railway, self.start))
        traffic.block(disturbances.blockages)
        return traffic


def busiest_date(railway: Railway) -> dt.date:
    """The service day with the most trains, among the first weeks of their days. Today plays no part."""
    candidates: set[dt.date] = set()
    for days in {train.days for train in railway.trains}:
        first = days.first if days.first > dt.date.min else min(_PLAIN_MONDAY, days.last - dt.timedelta(6))
        candidates.update(sorted(days.added)[:7], (first + dt.timedelta(offset) for offset in range(7)))
    if not candidates:
        raise InputError("the timetable has no trains")
    dates = sorted(candidates)[:_MAX_CANDIDATES]
    return max(dates, key=lambda date: len({train.id for train in railway.trains if date in train.days}))


@dataclass
class Steadiness:
    """How often a published decision was taken back. A notice runs to when the decision was due."""

    order_notices_s: list[int] = field(default_factory=list)
    platform_notices_s: list[int] = field(default_factory=list)
    avoidable: list[str] = field(default_factory=list)
    """Those within `freeze_s` that no report had made impossible, in words."""


@dataclass
class Outcome:
    weighted_delay_s: float
    """Arrival delay at every passenger stop and last station, times the train's weight."""
    punctuality: float
    deadlocked: bool
    """The day ended with trains that could not move."""
    starved_trains: int
    longest_wait_s: int
    revisions: int = 0
    enquiries: int = 0
    """Times that a train went stale, and the dispatcher had it found."""
    driver_calls: int = 0
    """Times that the dispatcher called a driver, because the plan had a warning about the train."""
    check_failures: list[str] = field(default_factory=list)
    steadiness: Steadiness = field(default_factory=Steadiness)


def outcome_of(traffic: Traffic) -> Outcome:
    """A train that is stuck is charged as if it were freed `STARVED_S` after the last train moved."""
    trains = list(traffic.trains.values())
    freed, weighted_s, punctual = freed_at(traffic), 0.0, 0
    for train in trains:
        calls, arrivals = train.run.calls, arrivals_of(train, freed)
        late_s = [max(0, arrival - call.first) for call, arrival in zip(calls, arrivals, strict=True)]
        stops = (
            late for call, late in zip(calls[1:-1], late_s[1:-1], strict=True) if call.stop == "passenger"
        )
        weighted_s += train.run.weight * (sum(stops) + late_s[-1])
        punctual += late_s[-1] <= PUNCTUAL_S
    return Outcome(
        weighted_s,
        punctual / len(trains),
        bool(traffic.unfinished),
        sum(not train.finished or train.longest_wait_s > STARVED_S for train in trains),
        max(train.longest_wait_s for train in trains),
    )


def freed_at(traffic: Traffic) -> int:
    moves = (train.times[-1] for train in traffic.trains.values() if train.times)
    return max(moves, default=traffic.now) + STARVED_S


def arrivals_of(train: RunningTrain, freed: int) -> list[int]:
    """For each call. Those that it has not made are as if it went on from an instant."""
    arrivals = train.times[::2]
    for call in train.run.calls[len(arrivals) :]:
        freed = max(freed + call.min_run_s, call.first)
        arrivals.append(freed)
    return arrivals
