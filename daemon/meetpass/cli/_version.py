"""`meetpass --version`."""

import platform
from importlib.metadata import version
from typing import Annotated

import typer

_LIBRARIES = ("aiomqtt", "paho-mqtt", "numba", "ortools")
"""Those whose internals Meetpass uses, so that a report of a fault needs their versions."""


def _show(is_asked: bool) -> None:
    if is_asked:
        print(f"meetpass {version('meetpass')}")
        print(
            f"Python {platform.python_version()}",
            *(f"{name} {version(name)}" for name in _LIBRARIES),
            sep=", ",
        )
        raise typer.Exit


VersionOption = Annotated[
    bool, typer.Option("--version", callback=_show, is_eager=True, help="Show the version and exit.")
]
