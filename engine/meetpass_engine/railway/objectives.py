"""The names of the twelve objectives, and what each minimises.

A train's delay is how late it reaches its last station. Its wait is how much later it gets there than it
would alone on the line, given its own delay. Its journey is its minimum running and dwell time.
"""

from meetpass_engine.errors import InputError, suggestion

DEFAULT_OBJECTIVE = "weighted-stop-delay"

OBJECTIVES = {
    "weighted-stop-delay": "Sum of arrival delay at every passenger stop and last station, times the weight",
    "max-delay": "The longest delay",
    "max-weighted-delay": "The largest delay times weight",
    "total-delay": "Sum of delays",
    "weighted-delay": "Sum of delay times weight",
    "max-wait": "The longest that any train is held in one place beyond its own needs",
    "makespan": "Seconds from now until the last train arrives",
    "late-trains": "The number of trains with any delay",
    "weighted-wait": "Sum of wait times weight",
    "mean-wait-ratio": "Mean of wait divided by journey",
    "max-wait-ratio": "The largest wait divided by journey",
    "travel-time": "Sum of the time from first departure to last arrival",
}
"""What each objective minimises, by its name."""


def require_objective(name: str) -> str:
    if name not in OBJECTIVES:
        raise InputError(f"unknown objective {name!r}{suggestion(name, OBJECTIVES)}")
    return name
