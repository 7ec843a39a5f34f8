"""Knots: a few trains that the heuristic cannot plan. They get a plan from CP-SAT, or the least relief.

A knot is tried with the railway to itself. That is enough, since every other train can wait for it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.live.context import Context
from meetpass_engine.live.relaxations import Relief, model_with_a_route, reliefs
from meetpass_engine.plan.store import Store
from meetpass_engine.plan.unpacking import packed, routes_in
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.result import Status
from meetpass_engine.search.schedule import Schedule
from meetpass_engine.search.solver import improve
from meetpass_engine.search.stop import Deadline, FirstOf, Stop
from meetpass_engine.translate.model import NoRouteError, TrainModel
from meetpass_engine.translate.releases import Release


class Solved(NamedTuple):
    """The knot has a plan after all."""

    routes: Mapping[RunKey, Records]


class Relieved(NamedTuple):
    """The knot has a plan, or is nearer to one, once some trains are let off something."""

    relief: Relief


class Hopeless(NamedTuple):
    """One train has no way through, whatever it is let off."""

    key: RunKey


class _Verdict(NamedTuple):
    status: Status
    """Only `infeasible` shows that there is no plan. `unknown` is a search that ran out of time."""
    routes: Mapping[RunKey, Records]
    stuck: Sequence[TrainModel]


def untie(
    context: Context, store: Store, keys: Sequence[RunKey], *, must_relax: bool
) -> Solved | Relieved | Hopeless:
    """What to do about some trains of a store. It is left as it is. `must_relax`: a plan did not help."""
    trial = _Trial(context, store.releases, Deadline(context.options.tuning.relief_s))
    knot: Sequence[TrainModel] = [store.models[key] for key in keys]
    verdict = trial(knot, patient=True)
    if verdict.routes and not must_relax:
        return Solved(verdict.routes)
    knot, proved = verdict.stuck or knot, verdict.status == "infeasible"
    for model in knot:
        rest = [other for other in knot if other is not model]
        if rest and trial(rest).status == "infeasible":
            knot, proved = rest, True
    terms = {key: model.terms for key, model in store.models.items()}
    new = [
        relief
        for relief in reliefs(context, knot, proved=proved)
        if any(key in terms and terms[key].lacks(one) for key, one in relief.items())
    ]
    enough = (relief for relief in new if trial(_relieved(context, knot, relief)).routes)
    return Relieved(next(enough, new[0])) if new else Hopeless(knot[-1].key)


def _relieved(context: Context, knot: Sequence[TrainModel], relief: Relief) -> list[TrainModel]:
    try:
        return [
            model_with_a_route(context, model.state, model.terms.relaxed(relief[model.key]), model)
            if model.key in relief
            else model
            for model in knot
        ]
    except NoRouteError:
        return list(knot)


class _Trial(NamedTuple):
    """Seeks any plan for some trains by themselves, after all that has happened."""

    context: Context
    releases: Mapping[RunKey, Sequence[Release]]
    stop: Stop

    def __call__(self, models: Sequence[TrainModel], *, patient: bool = False) -> _Verdict:
        store = Store.of(self.context.setting, models, self.releases)
        stop = self.stop if patient else FirstOf(self.stop, Deadline(self.context.options.tuning.proof_s))
        result, best = improve(Schedule(packed(store)), None, stop, method="greedy", workers=1)
        routes = routes_in(store, best.times) if best else {}
        return _Verdict(result.status, routes, [models[number] for number in result.stuck])
