"""Checks a command's output paths before its work, so that neither the work nor an input is lost."""

import os
from collections.abc import Iterable
from pathlib import Path

from meetpass_engine.errors import InputError


def check_output(option: str, path: Path | None, others: Iterable[Path | None]) -> None:
    """`others` are the command's inputs and its other outputs. None is an option that is not given."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{option} {path}: it is a folder; name a file")
    for other in others:
        if other is not None and _is_same(path, other):
            raise InputError(f"{option} {path}: it would overwrite {other}, which this command also uses")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{option} {path}: {folder} is a file, not a folder")
    # A device such as /dev/stdout can be written though its folder cannot.
    if not (os.access(folder, os.W_OK) or os.access(path, os.W_OK)):
        raise InputError(f"{option} {path}: there is no permission to write there")


def _is_same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)
