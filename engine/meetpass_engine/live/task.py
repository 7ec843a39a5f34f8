"""A group of open trains as a problem for search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from meetpass_engine.live.bonds import bonds_of, drop_if_too_long, is_dropped, timing
from meetpass_engine.live.freeze import frozen_orders
from meetpass_engine.live.member import Member, member_for
from meetpass_engine.live.workspace import Calls, Workspace
from meetpass_engine.problem.model import Plan, Problem
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.assemble import Lag, assemble, paths_of
from meetpass_engine.translate.holdings import Path
from meetpass_engine.translate.objectives import is_maximum, measures, ranked_objectives
from meetpass_engine.translate.reservations import reserve
from meetpass_engine.translate.sketch import as_plan, trace, with_timetable_paths


@dataclass(eq=False)
class Task:
    """The group keeps clear of the other trains for as long as it runs at most `reach_s` later than expected.

    With no reach, it has the railway to itself, but for what the others have already done.
    """

    work: Workspace
    keys: Sequence[RunKey]
    reach_s: int = 0

    def __post_init__(self) -> None:
        self._problem: Problem | None = None
        work = self.work
        self.outlooks = [work.open[key] for key in self.keys]
        self.all_bonds = list(
            dict.fromkeys(bond for one in self.outlooks for bond in bonds_of(work, one.run))
        )
        for bond in self.all_bonds:
            if first := timing(work, bond.lag.first, bond.lag.first_event):
                drop_if_too_long(work, bond, first.time)
        self.members = [member_for(work, outlook, self.all_bonds) for outlook in self.outlooks]
        self.graphs = [member.graph for member in self.members]
        self.bonds = [bond for bond in self.all_bonds if not is_dropped(work, bond)]
        self.published = [member.published for member in self.members]

    @property
    def problem(self) -> Problem:
        # No cached_property: Python 3.11 locks that for all instances, and a refinement may pause in here.
        if self._problem is None:
            self._problem = self._assembled()
        return self._problem

    def _assembled(self) -> Problem:
        work = self.work
        others = 0.0
        if is_maximum(work.objective):
            scores = [entry.score for entry in work.entries.values() if entry.score]
            others = measures(scores, work.now)[work.objective]
        costs = [member.costs(work, train) for train, member in enumerate(self.members)]
        objectives = ranked_objectives(work.objective, costs, others)
        lags, floors = self._lags()
        work.pause()
        needs = [member.needs(work) for member in self._sketched_members]
        work.pause()
        reservations, facts = reserve(work.layout, needs, work.occupancy, self.reach_s, work.now)
        work.pause()
        facts += (holding for member in self.members for holding in member.recent)
        return assemble(work.layout, self.graphs, objectives, lags, floors, reservations, facts, work.now)

    @cached_property
    def expected(self) -> list[Path]:
        return [member.expected for member in self._sketched_members]

    @cached_property
    def sketched(self) -> list[Path]:
        return [member.sketched for member in self._sketched_members]

    @cached_property
    def _sketched_members(self) -> list[Member]:
        paths = self._completed([member.sketched or member.published_path for member in self.members])
        for member, path in zip(self.members, paths, strict=True):
            member.sketched = path
        return self.members

    @cached_property
    def sketch(self) -> Plan:
        """The published plan, as far as there is one, and the timetable for the rest."""
        return as_plan(self.graphs, self.sketched, self.work.now)

    def sketch_of(self, proposal: Mapping[RunKey, Calls]) -> Plan:
        now = self.work.now
        paths = [
            trace(member.graph, proposal[key], {}, now) if key in proposal else member.published_path
            for key, member in zip(self.keys, self.members, strict=True)
        ]
        return as_plan(self.graphs, self._completed(paths), now)

    def paths(self, plan: Plan) -> list[Path]:
        return paths_of(plan, len(self.keys), self.work.now)

    def _completed(self, paths: Sequence[Path | None]) -> list[Path]:
        return with_timetable_paths(self.work.layout, self.graphs, paths, self.work.occupancy, self.work.now)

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
