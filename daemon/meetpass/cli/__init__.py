"""The `meetpass` command. Each subcommand is a module that is imported only when it is needed."""

import importlib
import sys

import typer

from meetpass.cli._version import VersionOption
from meetpass_engine.errors import InputError

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2

_MODULES = {
    "demo": "demo",
    "run": "run",
    "check": "check",
    "plan": "plan",
    "solve": "solve",
    "import": "importing",
    "replay": "replay",
    "simulate": "simulate",
    "journal": "journal",
    "report": "report",
}


def _build(names: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def _root(version: VersionOption = False) -> None:
        """Real-time train rescheduling for single-track railways."""

    for name in names:
        command = importlib.import_module(f"{__name__}.{_MODULES[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    """Run the command line. Exit status: 0 done, 1 no plan exists or a check failed, 2 bad input."""
    chosen = [name for name in sys.argv[1:2] if name in _MODULES]
    try:
        _build(chosen or list(_MODULES))(prog_name="meetpass")
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
