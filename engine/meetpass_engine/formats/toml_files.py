"""Reads TOML into a pydantic model. Every error names the file, the line and the key."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.formats.text import read_text, refuse

MAX_TOML_BYTES = 16 * 2**20

_Model = TypeVar("_Model", bound=BaseModel)
_Location = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=,]+)\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*([\w."' -]+)=""")
_SECRET = re.compile("password|secret|token|authorization|key|header|url|://", re.IGNORECASE)
"""An error goes to the log, so it must not quote a line or a value that may hold a credential."""
_HINTS = (
    (r"[“”‘’„]", 'use straight quotes (")'),  # noqa: RUF001
    (r"\u00a0", "it holds a no-break space"),
    (r"=\s*-?\d+,\d+", "write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "write true or false"),
    (r'=\s*"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*([^\W\d]|\d+:\d+\s*$)", "put text and times of day in double quotes"),
)


class TomlFile:
    """A parsed file that can say where each of its keys stands."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self._text = read_text(path, MAX_TOML_BYTES)
        try:
            self.data: dict[str, Any] = tomllib.loads(self._text)
        except RecursionError:
            raise InputError(f"{path}: it is nested too deeply") from None
        except ValueError as error:
            raise InputError(self._syntax_problem(str(error))) from None

    def where(self, location: Sequence[str | int]) -> str:
        """The file, and the line of a key or of the nearest table around it."""
        for length in range(len(location), 0, -1):
            if line := self._lines.get(tuple(location[:length])):
                return f"{self.path}, line {line}"
        return str(self.path)

    def problems(self, error: ValidationError, model: type[BaseModel]) -> list[str]:
        """A sentence for each fault that pydantic found in `data`."""
        return [f"{self.where(fault['loc'])}: {describe(fault, model)}" for fault in error.errors()]

    def validated(self, model: type[_Model]) -> _Model:
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            refuse(self.problems(error, model))
            raise

    def _syntax_problem(self, message: str) -> str:
        found = re.search(r" \(at line (\d+), column \d+\)", message)
        if not found:
            return f"{self.path}: it is not valid TOML: {message}"
        line = self._text.split("\n")[int(found[1]) - 1].strip(" \t")
        hint = next((f"; {advice}" for pattern, advice in _HINTS if re.search(pattern, line[:200])), "")
        shown = "" if _SECRET.search(line) else f" in {line[:80]!r}"
        return f"{self.path}, line {found[1]}: {message[: found.start()]}{shown}{hint}"

    @cached_property
    def _lines(self) -> Mapping[_Location, int]:
        lines: dict[_Location, int] = {}
        last_index: dict[_Location, int] = {}
        table: _Location = ()
        for number, line in enumerate(self._text.split("\n"), 1):
            if header := _HEADER.match(line[:200]):
                table = ()
                names = _dotted(header[2])
                for depth, name in enumerate(names, 1):
                    table += (name,)
                    if header[1] == "[[" and depth == len(names):
                        last_index[table] = last_index.get(table, -1) + 1
                    lines.setdefault(table, number)
                    if table in last_index:
                        table += (last_index[table],)
                lines[table] = number
            elif key := _KEY.match(line[:200]):
                lines.setdefault((*table, *_dotted(key[1])), number)
        return lines


def describe(fault: ErrorDetails, model: type[BaseModel]) -> str:
    """One of pydantic's faults in plain words, with the nearest valid key or value."""
    names = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(names)
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key!r}{suggestion(names[-1], _keys_at(model, names[:-1]))}"
    if fault["type"] == "missing":
        return f"{key} is missing"
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] in ("model_type", "dict_type"):
        cause = "it should be a table"
    if fault["type"] != "value_error":
        cause = re.sub(r"^(Input|String|List|Tuple)", "it", cause).replace("valid tuple", "list")
        if not isinstance(fault["input"], dict | list) and not _SECRET.search(key):
            cause += f", not {repr(fault['input'])[:60]}"
    if fault["type"] == "literal_error":
        cause += suggestion(str(fault["input"]), re.findall(r"'([^']*)'", fault["msg"]))
    return f"{key}: {cause}" if key else cause


def _dotted(key: str) -> list[str]:
    return [part.strip().strip("\"'") for part in key.split(".")]


def _keys_at(model: type[BaseModel], names: Sequence[str]) -> list[str]:
    """The keys of the table at a path. A name that is no field is a mapping's key or a union's tag."""
    models = [model]
    for name in names:
        fields = [f for m in models for key, f in m.model_fields.items() if name in (key, f.alias)]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return [field.alias or key for m in models for key, field in m.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := typing.get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
