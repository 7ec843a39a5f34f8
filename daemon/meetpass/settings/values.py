"""The kinds of value that settings are made of."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

MAX_SECRET_BYTES = 65_535


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _path(value: object) -> object:
    if isinstance(value, str) and not value.strip():
        raise ValueError("it should be a path")
    # In double quotes, TOML reads the \n of "data\network.toml" as a line end.
    if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):
        raise ValueError("it holds a control character; write a path with / or in single quotes")
    return value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Real = Annotated[float, BeforeValidator(_not_a_flag)]
GivenPath = Annotated[Path, BeforeValidator(_path)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False)
