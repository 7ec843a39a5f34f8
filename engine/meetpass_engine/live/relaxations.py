"""Facts win: what a train can be let off where no plan keeps every rule, from the least to the most."""

from collections.abc import Container, Iterator, Sequence

from meetpass_engine.live.context import Context
from meetpass_engine.live.precedences import dropping, overlong
from meetpass_engine.plan.doubts import whereabouts
from meetpass_engine.problem.model import NEVER
from meetpass_engine.railway.events import FixTrack
from meetpass_engine.railway.numbering import call_of
from meetpass_engine.railway.timetable import RunKey
from meetpass_engine.translate.graph import ANOTHERS_TRACK
from meetpass_engine.translate.model import NoRouteError, Setting, TrainModel, model_train
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Relaxation, Terms

Relief = dict[RunKey, Relaxation]
"""One way out of a knot: what each of some trains is let off."""

_NO_GROUNDS = frozenset[RunKey]()


def model_with_a_route(
    context: Context, state: TrainState, terms: Terms, earlier: TrainModel | None
) -> TrainModel:
    """A train's model, relaxed as far as it takes to give it a route. Raises NoRouteError if nothing does."""
    setting, published = context.setting, context.published(state.run)
    if (
        terms.stand
        and terms.stand.lane == ANOTHERS_TRACK
        and state.place not in terms.guest_places(state.run.key)
    ):
        warning = f"{state.run.key.train} is taken to hold no track {whereabouts(state)}"
        terms = terms.relaxed(Relaxation(warning, places=frozenset([state.place])))
    if state.started:
        terms = terms.relaxed(*_present_closures(setting, state, terms, state.unimpeded[state.place + 1]))
    for one in terms.in_force:
        if one.happened_at is not None and (relief := overlong(one, one.happened_at, state, _NO_GROUNDS)):
            terms = terms.relaxed(relief[one.second])
    while True:
        try:
            return model_train(setting, state, terms, published, earlier)
        except NoRouteError as error:
            way_out = next(filter(terms.lacks, _ways_through(state, terms, error.place)), None)
            if way_out is None:
                raise
            terms = terms.relaxed(way_out)


def reliefs(context: Context, knot: Sequence[TrainModel], *, proved: bool) -> Iterator[Relief]:
    """For trains with no plan together: the oldest order, linking rules, entries, closures, the track."""
    setting, grounds = context.setting, frozenset(model.key for model in knot)
    ages = {f"order:{order.id}": age for age, order in enumerate(context.situation.orders)}
    for model in knot:
        yield from ({model.key: one._replace(grounds=grounds)} for one in _track_orders(model.state))
    binding = (one for model in knot for one in model.terms.in_force)
    for one in sorted(binding, key=lambda one: ages.get(one.id, NEVER)):
        yield dropping(
            one, "no plan can keep it" if proved else "no plan that keeps it was found in time", grounds
        )
    for model in knot:
        key, state = model.key, model.state
        if model.enters_when_due:
            warning = f"{key.train} has to wait outside {state.run.calls[call_of(state.first)].station}"
            yield {key: Relaxation(warning, "entry", grounds=grounds)}
        for closure in _present_closures(setting, state, model.terms, NEVER) if state.started else ():
            yield {key: closure._replace(grounds=grounds)}
    started = [model.state for model in knot if model.state.started]
    for length in _growing(max((len(state.events) for state in started), default=0)):
        for state in started:
            warning = _deadlock([model.key for model in knot], state, proved)
            yield {
                state.run.key: Relaxation(warning, places=frozenset(state.events[:length]), grounds=grounds)
            }


def _growing(most: int) -> Iterator[int]:
    """1, 2, 3, 4, 6, 9 and so on by half, until `most` is reached."""
    length = 0
    while length < most:
        length += max(1, length // 2)
        yield length


def _deadlock(knot: Sequence[RunKey], waived: TrainState, proved: bool) -> str:
    *others, last = (key.train for key in knot)
    names = f"{', '.join(others)} and {last}" if others else last
    finding = f"{names} are deadlocked" if others else f"{names} has no lawful way on"
    near = waived.run.calls[call_of(waived.place + 1)].station
    return (
        f"{finding if proved else f'no way on for {names} was found in time'} near {near}; "
        f"the times of {waived.run.key.train} assume that it gets past all the same"
    )


def _track_orders(state: TrainState, calls: Container[int] | None = None) -> Iterator[Relaxation]:
    """The dropping of each order that fixes one of a train's tracks, at any call or at one of some."""
    for order in state.facts.orders:
        if isinstance(order, FixTrack) and (
            calls is None or state.facts.next_call(order.time, order.station, order.call) in calls
        ):
            yield Relaxation(f"order {order.id} is dropped: it cannot be kept", f"order:{order.id}")


def _present_closures(setting: Setting, state: TrainState, terms: Terms, by: int) -> Iterator[Relaxation]:
    """An exemption from each closure that takes effect, by an instant, where a started train is."""
    for closed in setting.possessions.closures.get(setting.layout.site(state.run, state.place), ()):
        if terms.stand and closed.covers(terms.stand.lane) and closed.start < by:
            warning = f"{state.run.key.train} cannot leave {closed.place} before closure {closed.id} begins"
            yield Relaxation(warning, f"closure:{closed.id}")


def _ways_through(state: TrainState, terms: Terms, place: int) -> Iterator[Relaxation]:
    """What may be given up, least first, when a train's own terms leave it no way into a place."""
    # Forbidden moves carry a choice of track on to the next station, and seldom further.
    near = range(max(call_of(state.place) + 1, call_of(place) - 1), call_of(place) + 1)
    yield from _track_orders(state, near)
    for one in terms.in_force:
        if one.dwells and call_of(one.second_event) in near:
            yield dropping(one, "no plan can keep it", _NO_GROUNDS)[one.second]
    if state.started:
        station = state.run.calls[call_of(place)].station
        warning = f"{state.run.key.train} has no permitted way through {station} from where it is"
        yield Relaxation(warning, places=frozenset([place - 1]))
    yield from _track_orders(state)
    for shared in terms.sharing:
        yield Relaxation(
            f"{state.run.key.train} cannot share a track, so a unit is taken to be shunted", shared.id
        )
