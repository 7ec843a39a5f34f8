"""The engine's one error for input that it cannot accept."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. Each of `problems` names a file, line or field, and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


def suggestion(name: str, known: Iterable[str]) -> str:
    """The clause "; did you mean 'x'?" for the nearest known name, or "" where none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
