"""Reads the configuration file, and lays the environment over it."""

import difflib
import json
import os
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from meetpass.settings.models import Settings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.toml_files import TomlFile, describe

_PREFIX = "MEETPASS_"
_Location = tuple[str | int, ...]


def load_settings(path: Path | str, environ: Mapping[str, str] = os.environ) -> Settings:
    """Paths come out absolute: the file's from its folder, and the environment's from the working folder."""
    file = TomlFile(path)
    variables = {location: name for name in sorted(environ) if (location := _location(name))}
    for location, name in variables.items():
        _put(file.data, location, _value(name, location, environ[name]), name)
    try:
        settings = Settings.model_validate(file.data)
    except ValidationError as error:
        problems = (
            f"{_variable_at(fault['loc'], variables) or file.where(fault['loc'])}: "
            + describe(fault, Settings)
            for fault in error.errors()
        )
        raise InputError(*problems) from None
    placed: Settings = _placed(settings, (), Path(path).absolute().parent, variables)
    return placed


def setting_names(
    model: type[BaseModel] = Settings, table: tuple[str, ...] = ()
) -> Iterator[tuple[str, ...]]:
    """Every setting, as its table and key."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_names(type(field.default), (*table, name))
        else:
            yield (*table, name)


def _location(variable: str) -> _Location | None:
    """None for a variable that is no setting. Others, Kubernetes among them, use the prefix too."""
    if not variable.startswith(_PREFIX):
        return None
    steps = variable.removeprefix(_PREFIX).lower().split("__")
    if len(steps) > 1 or steps[0] in Settings.model_fields:
        return tuple(int(step) if step.isdecimal() else step for step in steps)
    known = ["__".join(name) for name in setting_names()]
    if near := difflib.get_close_matches(steps[0], known, n=1, cutoff=0.85):
        raise InputError(f"{variable}: there is no such setting; did you mean {_PREFIX}{near[0].upper()}?")
    return None


def _annotation(location: _Location) -> Any:
    annotation: Any = Settings
    for step in location:
        if isinstance(step, int):
            annotation = next(iter(typing.get_args(annotation)), None)
        else:
            field = getattr(annotation, "model_fields", {}).get(step)
            annotation = field and field.annotation
    return annotation


def _value(variable: str, location: _Location, text: str) -> object:
    """Only lists and tables are read as JSON, so a password is never mistaken for anything else."""
    annotation = _annotation(location)
    is_list = typing.get_origin(annotation) is tuple
    if is_list and not text.lstrip().startswith("["):
        return [item.strip() for item in text.split(",") if item.strip()]
    if is_list or typing.get_origin(annotation) is dict or hasattr(annotation, "model_fields"):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise InputError(f"{variable}: it should be JSON") from None
    return None if not text and type(None) in typing.get_args(annotation) else text


def _put(holder: Any, location: _Location, value: object, variable: str) -> None:
    step, rest = location[0], location[1:]
    empty: object = [] if rest and isinstance(rest[0], int) else {}
    if isinstance(holder, dict) and isinstance(step, str):
        holder.setdefault(step, empty)
    elif isinstance(holder, list) and isinstance(step, int) and step <= len(holder):
        if step == len(holder):
            holder.append(empty)
    else:
        raise InputError(f"{variable}: there is no such setting")
    if rest:
        _put(holder[step], rest, value, variable)
    else:
        holder[step] = value


def _variable_at(location: _Location, variables: Mapping[_Location, str]) -> str | None:
    """The variable that set the value at a location, or that made a table which should not be."""
    for where, name in variables.items():
        unknown_table = _annotation(location) is None and where[: len(location)] == location
        if location[: len(where)] == where or unknown_table:
            return name
    return None


def _placed(value: Any, location: _Location, folder: Path, variables: Mapping[_Location, str]) -> Any:
    """The value with every path in it made absolute."""

    def part(step: str | int, member: object) -> Any:
        return _placed(member, (*location, step), folder, variables)

    if isinstance(value, Path):
        base = Path.cwd() if _variable_at(location, variables) else folder
        return base / os.path.expanduser(value)  # noqa: PTH111 (pathlib's raises for "~x")
    if isinstance(value, BaseModel):
        return value.model_copy(update={name: part(name, member) for name, member in value})
    if isinstance(value, dict):
        return {name: part(name, member) for name, member in value.items()}
    if isinstance(value, tuple):
        return tuple(part(index, member) for index, member in enumerate(value))
    return value
