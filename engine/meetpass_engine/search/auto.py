"""Refines a first plan. Local search runs in ever longer rounds, and an exact method has turns beside it."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Protocol

from meetpass_engine.search.gains import Gains
from meetpass_engine.search.incumbent import Incumbent
from meetpass_engine.search.local import EFFORT_PER_S, PHASE, LocalSearch
from meetpass_engine.search.proof.prover import Prover
from meetpass_engine.search.schedule import Schedule

_FIRST_ROUND_EFFORT = 100
"""For each operation."""
_ROUND_GROWTH = 3
_LAST_ROUND_LENGTHS = 2.5
"""A round is the last if less than so many times its length is left."""
_EXACT_SHARE = 0.28
"""The exact method has its turns for at least this first part of the time."""
_SHARPEN_S_A_TRAIN_CUBED = 1e-4
"""A proof grows steeply with the number of trains, and so does what a good start saves."""
_LONGEST_SHARPEN_S = 0.12
_SHARPEN_SHARE = 0.15
_PROVER_SHARE = 0.5
_LONGEST_PROOF_S = 30
"""Under `exact`, CP-SAT takes over from the prover after that share of the time, or after this."""


class ExactSide(Protocol):
    """A method that raises the bound, and may find better plans."""

    ends_on_time: bool
    """Whether a turn lasts no longer than it is asked to."""

    def wants_turn(self, search: Gains, *, is_last: bool) -> bool:
        """Whether it should have a thread during the next round, given how the local search has fared."""

    def work(self, length_s: float) -> None: ...

    def close(self) -> None: ...


def refine(schedule: Schedule, incumbent: Incumbent, seed: int, workers: int, *, prove: bool = True) -> None:
    """Improve the incumbent's plan and bound until it says to stop."""
    if incumbent.repeatable:
        workers = 1  # threads would race, and a seed would no longer give the same plan
    exact = _exact_side(schedule, incumbent, seed)
    with closing(exact), ThreadPoolExecutor(max(1, workers - 1), "search") as pool:
        try:
            job = _run_rounds(schedule, incumbent, seed, workers, pool, exact if prove else None)
        finally:
            incumbent.abandon()
        if job:
            job.result()


def seek_proof(schedule: Schedule, incumbent: Incumbent, seed: int) -> None:
    """One short round of local search, and then the prover. The better the plan, the shorter the proof."""
    left_s = incumbent.remaining_s()
    left_s = math.inf if left_s is None else left_s
    length_s = _SHARPEN_S_A_TRAIN_CUBED * len(schedule.all_trains) ** 3
    length_s = min(length_s, _LONGEST_SHARPEN_S, _SHARPEN_SHARE * left_s)
    if length_s > 0 and incumbent(0) < 1:
        with incumbent.phase(PHASE), ThreadPoolExecutor(1) as pool:
            LocalSearch(schedule, incumbent, seed).run(length_s, pool, threads=1)
    if not schedule.has_stay_costs:
        with closing(Prover(schedule, incumbent, counts_moves=True)) as prover:
            prover.work(min(_PROVER_SHARE * left_s, _LONGEST_PROOF_S))


def _exact_side(schedule: Schedule, incumbent: Incumbent, seed: int) -> ExactSide:
    if not schedule.has_stay_costs:
        return Prover(schedule, incumbent)
    from meetpass_engine.search.cpsat.turns import Turns  # CP-SAT is slow to import

    return Turns(schedule, incumbent, seed)


def _run_rounds(
    schedule: Schedule,
    incumbent: Incumbent,
    seed: int,
    workers: int,
    pool: ThreadPoolExecutor,
    exact: ExactSide | None,
) -> Future[None] | None:
    search, gains = LocalSearch(schedule, incumbent, seed), Gains(incumbent)
    length_s, last_length_s = _FIRST_ROUND_EFFORT * len(schedule.workspace.operations) / EFFORT_PER_S, 0.0
    job: Future[None] | None = None
    while incumbent(search.moves) < 1:
        left_s, is_last = incumbent.remaining_s(), False
        if left_s is not None and left_s < _LAST_ROUND_LENGTHS * length_s:
            length_s, is_last = max(left_s, 1e-3), True  # one whole round is worth more than two cut short
        if exact and last_length_s and job is None and exact.wants_turn(gains, is_last=is_last):
            if left_s is not None and left_s - length_s < _LAST_ROUND_LENGTHS * _ROUND_GROWTH * length_s:
                # This may be its last turn, and building its model can take most of a short one.
                length_s = max(length_s, _EXACT_SHARE * (incumbent.elapsed_s + left_s) - incumbent.elapsed_s)
            if workers > 1:
                job = pool.submit(exact.work, length_s)
            else:
                exact.work(length_s / 2 if gains.idle_turns else last_length_s)
        with incumbent.phase(PHASE), gains.measured():
            search.run(length_s, pool, workers - (job is not None))
        if exact and job and (job.done() or exact.ends_on_time) and incumbent(search.moves) < 1:
            job.result()
            job = None
        last_length_s, length_s = length_s, _ROUND_GROWTH * length_s
    return job
