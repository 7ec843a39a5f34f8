"""The choice of paths, as an integer flow for CP-SAT.

It knows units and blockages, but of conflicts between trains only what `Advice` tells it. With no advice,
it leaves out the tracks of stations too, so that its cost is a lower bound on what the planner can reach.
"""

from itertools import groupby, pairwise
from typing import NamedTuple

from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.numbering import departure_from
from meetpass_engine.recovery.advice import Advice
from meetpass_engine.recovery.circulation import Circulation, Need, Path, Pool
from meetpass_engine.recovery.parts import Part
from meetpass_engine.recovery.prices import Prices
from meetpass_engine.recovery.workings import Working
from meetpass_engine.search.cpsat.budget import Budget
from meetpass_engine.search.cpsat.program import TRUE, Program, Terms, negated

_STOPS_HELD = 10
"""While a station has more units than tracks, a train is taken to lose the time at so many stops."""
_SETTINGS = {"num_workers": 1, "linearization_level": 2, "add_lp_constraints_lazily": False}


class Choice(NamedTuple):
    """A solution: the paths that are run."""

    paths: list[Path]
    unmet: list[Need]
    bound_s: int
    """No choice that has not been excluded costs less, in this model."""


class _Step(NamedTuple):
    """So many units come or, if negative, go at an instant, times a variable."""

    time: int
    units: int
    variable: int


class Model:
    """Each path is a yes or no, and so is each of the timetable's needs for a unit."""

    def __init__(
        self, circulation: Circulation, prices: Prices, budget: Budget, advice: Advice | None
    ) -> None:
        self._circulation, self._prices, self._budget = circulation, prices, budget
        self._scope, self._network = circulation.scope, circulation.scope.situation.railway.network
        self._program = program = Program(budget.spent)
        self._cost: Terms = {}
        self._runs = {path: program.boolean(False) for path in circulation.paths}
        self._met = {need: program.boolean(False) for need in circulation.needs}
        self._price_paths()
        self._run_each_call_once()
        self._account_for_units(advice or Advice())
        if advice:
            self._fit_stations()
            self._follow(advice)
        program.minimise(self._cost)

    def solve(self, most_s: float) -> Choice | None:
        """The best choice that has not been excluded, or the best that is found in so many seconds."""
        outcome = self._program.solve({**_SETTINGS, **self._budget.limits(most_s)})
        self._budget.charge(outcome.work_s)
        if not (values := outcome.values):
            return None
        paths = [path for path, runs in self._runs.items() if values[runs]]
        return Choice(paths, [need for need, met in self._met.items() if not values[met]], outcome.bound)

    def exclude(self, choice: Choice) -> None:
        """No later choice runs just the same parts, and the same empty runs, at whatever times."""
        chosen = {_identity(path) for path in choice.paths}
        terms = {runs: 1 if _identity(path) in chosen else -1 for path, runs in self._runs.items()}
        count, others = len(choice.paths), self._program.boolean(False)
        self._program.linear(terms, high=count - 1, when=[negated(others)])
        self._program.linear(dict.fromkeys(terms, 1), low=count + 1, when=[others])

    def _charge(self, variable: int, price_s: float) -> None:
        self._cost[variable] = self._cost.get(variable, 0) + int(price_s)

    def _price_paths(self) -> None:
        """Every call is lost, and every need unmet, until a path says otherwise."""
        prices = self._prices
        self._charge(TRUE, sum(prices.lost_s(one) * len(one.stops) for one in self._scope.workings))
        for path, runs in self._runs.items():
            served_s = prices.lost_s(path.part.working) * len(path.part.stops)
            # Other things being equal, an empty run goes as soon as it can.
            lingers = (path.leaves - self._scope.now) // 600 if path.is_empty else 0
            self._charge(runs, prices.path_s(path) - served_s + lingers)
        for need, met in self._met.items():
            self._charge(TRUE, need.price_s)
            self._charge(met, -int(need.price_s))

    def _run_each_call_once(self) -> None:
        """No two parts of a working touch. One that is under way goes on, and so does one with no fleet."""
        by_working: dict[Working, list[Path]] = {}
        for path in (path for path in self._runs if not path.is_empty):
            by_working.setdefault(path.part.working, []).append(path)
        for working, paths in by_working.items():
            for call in sorted({path.part.calls[0] for path in paths}):
                there = [path for path in paths if call in path.part.calls]
                self._program.linear({self._runs[path]: 1 for path in there}, high=1)
                if call in working.begun or paths[0].source is None:
                    self._program.exactly_one(self._runs[one] for one in there if one.part.calls[0] == call)

    def _account_for_units(self, advice: Advice) -> None:
        """No pool gives a unit that it does not have, and none keeps one on a running line in the end."""
        steps: dict[Pool, list[_Step]] = {}
        for unit in self._circulation.units:
            steps.setdefault(unit.sink, []).append(_Step(unit.ready, 1, TRUE))
        for need, met in self._met.items():
            steps.setdefault(need.source, []).append(_Step(need.leaves, -1, met))
        for path, runs in self._runs.items():
            if path.source:
                steps.setdefault(path.source, []).append(
                    _Step(taken_at(path, self._scope.options.max_delay_s), -1, runs)
                )
            if path.sink:
                ready = path.ready + advice.lost_s(path.part, path.part.way_calls[-1])
                steps.setdefault(path.sink, []).append(_Step(ready, 1, runs))
        begun = {
            (path.part.working, path.part.calls[0]): path.source for path in self._runs if path.part.is_begun
        }
        for source in filter(None, begun.values()):
            # A train that has left had a unit, even if none is known.
            unknown = self._program.boolean(False)
            self._charge(unknown, self._prices.stranded_s)
            steps[source].append(_Step(0, 1, unknown))
        for pool, found in steps.items():
            self._charge(self._units_left(found), 0 if pool.is_stabled else self._prices.stranded_s)

    def _units_left(self, steps: list[_Step]) -> int:
        """The variable for how many a pool has in the end. It is counted after every run of departures."""
        steps.sort(key=lambda step: (step.time, -step.units))
        terms, most = dict[int, int](), len(self._scope.workings) * 2
        for index, step in enumerate(steps):
            terms[step.variable] = terms.get(step.variable, 0) + step.units
            if index + 1 == len(steps) or step.units < 0 < steps[index + 1].units:
                level = self._program.integer(0, most, 0)
                self._program.linear({**terms, level: -1}, 0, 0)
                terms = {level: 1}
        return level

    def _fit_stations(self) -> None:
        """Units that stand on more tracks than a station has, or on the last one that is left, cost delay."""
        steps: dict[str, list[_Step]] = {}
        for path, runs in self._runs.items():
            calls = path.part.way_calls
            if path.sink and not path.sink.is_stabled:
                time = path.arrives - self._to_loop_s(path.part, calls[::-1])
                steps.setdefault(path.sink.station, []).append(_Step(time, 1, runs))
            if path.source and not path.source.is_stabled:
                time = path.leaves + self._to_loop_s(path.part, calls)
                steps.setdefault(path.source.station, []).append(_Step(time, -1, runs))
        passing: dict[str, list[_Step]] = {station: [] for station in steps}
        for path, runs in self._runs.items():
            for call in path.part.way_calls[1:-1]:
                time = path.part.events[departure_from(call)].given(path.leaves)
                if (station := path.part.way.station(call)) in passing and self._scope.now < time < NEVER:
                    passing[station].append(_Step(time, 0, runs))
        for station, found in steps.items():
            self._fit_station(len(self._network.by_id[station].tracks), sorted(found + passing[station]))

    def _fit_station(self, tracks: int, steps: list[_Step]) -> None:
        """Time goes in slots, so that there is one variable for each and not for every path."""
        program, slot_s = self._program, max(60, self._scope.options.turn_s)
        slots = [
            (slot, list(group))
            for slot, group in groupby(steps, lambda step: max(step.time, self._scope.now) // slot_s)
        ]
        standing, most = dict[int, int](), len(self._scope.workings) * 2
        for (slot, group), (until, _) in zip(slots, [*slots[1:], (slots[-1][0] + 1, [])], strict=True):
            if moves := {step.variable: step.units for step in group if step.units}:
                level = program.integer(-most, most, 0)
                program.linear({**standing, **moves, level: -1}, 0, 0)
                standing = {level: 1}
                excess = program.integer(0, most, 0)
                program.linear({level: 1, excess: -1}, high=tracks)
                self._charge(excess, _STOPS_HELD * slot_s * (until - slot))
            if standing and (passing := {step.variable: 1 for step in group if not step.units}):
                excess = program.integer(0, most, 0)
                program.linear({**standing, **passing, excess: -1}, high=tracks)
                self._charge(excess, _STOPS_HELD * self._scope.options.max_delay_s // 2)

    def _to_loop_s(self, part: Part, calls: range) -> int:
        """For how long a train has a single line to itself beyond a station with no loop, on its way."""
        run_s, way = 0, part.way
        for here, onward in pairwise(calls):
            station = self._network.by_id[way.station(here)]
            if (
                len(station.tracks) > 1
                or self._network.neighbours[station.id][way.station(onward)].tracks > 1
            ):
                break
            run_s += way.run.calls[max(here, onward)].min_run_s
        return run_s

    def _follow(self, advice: Advice) -> None:
        """A part costs the time that it has been seen to lose, and much more if that makes it too late."""
        for path, runs in self._runs.items():
            part = path.part
            lost_s = {call: advice.lost_s(part, call) for call in part.arrivals}
            self._charge(runs, part.working.facts.weight * sum(lost_s.values()))
            if any(lost and path.delay_s(call) + lost > part.limit_s for call, lost in lost_s.items()):
                self._charge(runs, self._prices.stranded_s // 2)


def taken_at(path: Path, grace_s: int) -> int:
    """When a path takes its unit. One that is under way may have had a unit that was not yet due."""
    return path.leaves + grace_s * path.part.is_begun


def _identity(path: Path) -> object:
    return path.part.working if path.is_empty else path.part
