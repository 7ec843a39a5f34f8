"""What a train's last movements still ask of the others: the gaps that are running out."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from meetpass_engine.problem.model import Use
from meetpass_engine.railway.numbering import call_of, is_section
from meetpass_engine.railway.revision import RevisedCall
from meetpass_engine.translate.layout import Layout
from meetpass_engine.translate.state import TrainState
from meetpass_engine.translate.terms import Terms


class Release(NamedTuple):
    """When a resource that a train has used is clear for a train in the same direction, and for others."""

    resource: int
    direction: int
    clear: int
    opposing_clear: int


def releases_of(
    layout: Layout, state: TrainState, terms: Terms, calls: Sequence[RevisedCall | None], now: int
) -> Iterator[Release]:
    """Those that end after now.

    A waived present place has one too. The train's own rivals there are let off, but no one else may enter.
    """
    for place in range(min(state.place, state.final_arrival), state.first - 1, -1):
        call, present = calls[call_of(place)], place == state.place and not state.finished
        start = state.past[place].time
        end = state.unimpeded[place + 1] if present else state.past.get(place + 1, state.past[place]).time
        # Reports may run backwards, so a recent one can lie behind an old one.
        if call is None or max(start, end) < now - layout.longest_gap_s:
            continue
        for uses, time in _left(layout, state, terms, place, call, present, start, end):
            for use in uses:
                if time + max(use.release_s, use.opposing_release_s) > now:
                    yield Release(
                        use.resource, use.direction, time + use.release_s, time + use.opposing_release_s
                    )


def _left(
    layout: Layout,
    state: TrainState,
    terms: Terms,
    place: int,
    call: RevisedCall,
    present: bool,
    start: int,
    end: int,
) -> Iterator[tuple[Iterable[Use], int]]:
    """The uses of one place that are over or waived, with their ends."""
    run, not_held = state.run, not present or place in terms.waived
    if not is_section(place):
        if not_held and call.track:
            yield [layout.on_track(run.category, layout.site(run, place), call.track)], end
        return
    leg = layout.leg_after(run, call_of(place))
    yield layout.departing(run.category, leg, call.line, run.path_through(call_of(place))), start
    if not present:
        yield layout.arriving(run.category, leg, call.line, run.path_through(call_of(place) + 1)), end
    if not_held:
        yield layout.separated(run.key.train, leg.section), end
    if call.line is None:
        return
    blocks = [layout.in_block(run.category, leg, call.line, block) for block in range(leg.section.blocks)]
    if not_held:
        yield blocks if present else blocks[-1:], end
    else:
        yield from (([block], left) for block, left in zip(blocks, call.block_entries, strict=False))
