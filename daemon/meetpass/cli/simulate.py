"""`meetpass simulate`: compare dispatching policies over disturbed days."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._outputs import check_output
from meetpass_engine.errors import InputError, suggestion

_MAX_RUNS = 10_000


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The railway's meetpass.toml.")],
    runs: Annotated[int, typer.Option(min=1, max=_MAX_RUNS, help="How many disturbed days.")] = 10,
    seed: Annotated[int, typer.Option(help="The same seed gives the same days and figures.")] = 0,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the figures as JSON.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf. Default: beside the report.")
    ] = None,
    date: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The service day. Default: the busiest."),
    ] = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this policy. May be repeated.")
    ] = None,
    moves: Annotated[int | None, typer.Option(min=1, help="Search moves in one refinement.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one a core.")] = None,
    lost_reports: Annotated[
        float, typer.Option(min=0, max=50, metavar="FACTOR", help="Lose so many times the usual reports.")
    ] = 1,
    line_faults: Annotated[bool, typer.Option(help="Trains fail and fall silent on the line.")] = True,
) -> None:
    """Run whole disturbed days on a virtual clock, and compare dispatching policies."""
    import orjson

    from meetpass.settings import load_settings
    from meetpass.simulation.closed_loop import Control
    from meetpass.simulation.day import Day, busiest_date
    from meetpass.simulation.disturbances import DisturbanceModel
    from meetpass.simulation.report import make_report
    from meetpass.simulation.study import Study
    from meetpass.simulation.terminal import print_report, run_with_progress
    from meetpass_engine.formats.text import write_atomically

    policies = _policies(policy)
    settings = load_settings(config)
    if plot is None and report is not None and not report.is_char_device() and not report.is_fifo():
        plot = report.parent / f"{report.stem}.png"
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: its name should end in .png, .svg or .pdf")
    inputs = (config, settings.network, settings.timetable)
    check_output("--report", report, inputs)
    check_output("--plot", plot, (*inputs, report))
    railway, planning = settings.load_railway(), settings.planning
    day = Day(railway, date.date() if date else busiest_date(railway))
    moves = (moves or Control.moves) if planning.budget_s else 0
    control = Control(planning.options(), max(1, round(planning.period_s)), round(planning.budget_s), moves)
    model = DisturbanceModel(lost_report_share=DisturbanceModel().lost_report_share * lost_reports)
    study = Study(runs, seed, policies, control, model if line_faults else model.without_line_faults())
    figures = make_report(day, study, run_with_progress(day, study, jobs))
    print_report(figures)
    if report:
        write_atomically(
            report, orjson.dumps(figures, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
        )
    if plot:
        from meetpass.simulation.plot import draw_report

        write_atomically(plot, draw_report(figures, settings.area, plot.suffix[1:].lower()))
    if any(one["check_failures"] for one in figures["policies"].values()):
        raise typer.Exit(EXIT_FAILED)


def _policies(names: list[str] | None) -> tuple[str, ...]:
    from meetpass.simulation.policies import POLICIES

    for name in names or ():
        if name not in POLICIES:
            raise InputError(f"--policy: unknown policy {name!r}{suggestion(name, POLICIES)}")
    return tuple(name for name in POLICIES if not names or name in names)
