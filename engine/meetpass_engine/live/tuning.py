"""The planner's tuning, all of it. Nothing here changes what is lawful: only how far a search goes."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Tuning:
    """Limits on work. Effort counts operations retimed and path labels made, some 8 million to the second."""

    step_events: int = 300
    """A step of a burst plans trains with about so many events to come, and whatever those push."""
    train_events: int = 8
    """In that count, each train adds so many for the work that does not grow with its length."""
    max_lag_s: int = 60
    """A plan that is further behind the present than this catches up in one step."""
    effort_per_step: int = 40
    """The quick answer's search is allowed so much for each station and block ahead of the trains that the
    news hits, times the number of those trains, since each may have to be put in order with each other."""
    knock_on_ratio: int = 20
    """In the published order, one late train can hold up hundreds. If those would take so many times the
    effort allowed, the trains that are hit get new paths first, which frees most of the others."""
    head_starts_s: tuple[int, ...] = (0, 60, 3600)
    """The look-ahead runs once for each, while effort is left. It takes trains as the news reaches them, but
    each so much sooner for every weighted stop that it has ahead: from first come, first served, to the
    costliest first."""
    least_effort: int = 15_000
    """Local search gets this much, and of what is left, `effort_per_step` for the trains that still wait."""
    most_effort: int = 120_000
    """It gets no more than this, however large the disturbance. Refinement takes up the rest."""
    heat: float = 0.7
    """At first it may lose about this share of the time for which a train usually holds a resource."""
    refined_operations: int = 80_000
    """The size of one refinement, which bounds its memory. A national network has about half as many."""
    second_gain_share: float = 0.02
    """A refined plan is changed again only to save this share of its cost, until news has upset it. A longer
    search nearly always finds a little more, by changing dozens of decisions that people are acting on."""
    proof_s: float = 0.5
    """For deciding whether a few trains that are in each other's way have any plan."""
    relief_s: float = 3.0
    """For all such decisions about one knot of trains. After that, only the heuristic is asked."""
