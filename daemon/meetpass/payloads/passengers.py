"""Why a train is late or cancelled, as passengers are told it.

The planner's own words name other trains, rules and the ids of closures, which mean nothing on a platform.
"""

from meetpass_engine.railway.revision import Cause, RevisedTrain

_BY_KIND = {
    "closure": "Part of the line is closed",
    "restriction": "Speed restriction on the line",
    "order": "Held by traffic control",
    "connection": "Waiting for a connecting train",
    "turnaround": "Late arrival of the incoming train",
    "train": "Congestion on the line",
    "timetable": "Congestion on the line",
}


def passenger_cause(train: RevisedTrain, call: int, *, cancelled: bool) -> str | None:
    """The cause to show at one of a train's calls. None where nothing is known that would help."""
    origin = train.origin
    if cancelled or (origin and origin.kind == "cancellation"):
        is_own = cancelled and origin and origin.kind == "cancellation"
        return _sentence(origin.reason) if origin and is_own else None
    if origin is None:
        return "The line ahead is blocked" if train.status == "blocked" else None
    if origin.kind == "delay" and origin.train == train.key:
        return _sentence(origin.reason) or _own_delay(train)
    awaited = (one.wait.cause.kind for one in train.calls[: call + 1] if one.wait)
    if kind := next((kind for kind in awaited if kind in ("connection", "turnaround")), None):
        return _BY_KIND[kind]
    return _from_elsewhere(origin)


def _own_delay(train: RevisedTrain) -> str | None:
    """A board says that a train is late already, so that alone is no cause."""
    return "The train has been stopped" if train.status == "blocked" else None


def _from_elsewhere(origin: Cause) -> str:
    words = _BY_KIND.get(origin.kind, "Held up by another train")
    return f"{words} ({origin.reason})" if origin.reason else words


def _sentence(words: str) -> str | None:
    return words[:1].upper() + words[1:] or None
