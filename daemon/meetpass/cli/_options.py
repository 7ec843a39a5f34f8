"""Options that several commands read alike."""

from meetpass.messages import parse_instant
from meetpass_engine.errors import InputError
from meetpass_engine.railway.validation import check_time


def instant_option(option: str, text: str | None) -> int | None:
    """None where the option is not given."""
    if text is None:
        return None
    try:
        instant = parse_instant(text)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None
    check_time(instant, option)
    return instant
