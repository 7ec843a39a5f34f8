"""What a search gives back, at its end and along the way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from meetpass_engine.problem.model import Cost, Plan

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True, slots=True)
class Result:
    """The end of a search. `optimal` and `infeasible` are proofs; `unknown` means stopped with no plan."""

    status: Status
    plan: Plan | None = None
    cost: Cost = ()
    bound: int = 0
    """No plan's first objective is below this."""
    elapsed_s: float = 0.0
    phase_s: Mapping[str, float] = field(default_factory=dict)
    """Seconds spent, by phase: `greedy`, `local-search`, `cp-sat` and so on."""
    stuck: tuple[int, ...] = ()
    """Without a plan: the trains that the heuristic could not place, and those in their way."""
    repaired: tuple[Cost, Plan] | None = None
    """The plain repair of the initial sketch, where there is one and `plan` is strictly better."""


@dataclass(frozen=True, slots=True)
class Progress:
    """A better plan or a better bound."""

    cost: Cost
    bound: int
    elapsed_s: float
    phase: str


OnProgress = Callable[[Progress], None]
