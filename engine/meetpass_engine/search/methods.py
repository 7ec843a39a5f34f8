"""The names of the search methods, for those who need them without loading the kernels."""

from meetpass_engine.errors import InputError, suggestion

METHODS = ("auto", "greedy", "earliest-release", "anneal", "ant-colony", "exact")
"""What `solve` and `PlanningOptions` take as `method`."""


def check_method(method: str) -> None:
    if method not in METHODS:
        hint = suggestion(method, METHODS) or f"; choose from {', '.join(METHODS)}"
        raise InputError(f"unknown method {method!r}{hint}")
