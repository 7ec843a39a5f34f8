"""`meetpass plan`: one revised timetable, without a broker."""

import atexit
import datetime as dt
import gc
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from meetpass.cli import EXIT_FAILED
from meetpass.cli._outputs import check_output
from meetpass.cli._progress import progress
from meetpass.messages import read_event_log
from meetpass.payloads import timetable_payload
from meetpass.payloads.encoding import final_delay_s, last_served
from meetpass.settings import Settings, load_settings
from meetpass.settings.recovery import RecoverySettings
from meetpass_engine.errors import InputError
from meetpass_engine.formats.calendar import service_period
from meetpass_engine.formats.displib import write_problem
from meetpass_engine.formats.graph_lines import GraphLine, graph_lines, line_between
from meetpass_engine.formats.importers.source import counted
from meetpass_engine.formats.plan_tables import plan_csv, plan_workbook
from meetpass_engine.formats.text import refuse, write_atomically
from meetpass_engine.live.options import PlanningOptions
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, local
from meetpass_engine.railway.validation import check_time
from meetpass_engine.search.methods import METHODS, check_method
from meetpass_engine.search.stop import Deadline

_DISPLIB = ".displib.json"
_EXTENSIONS = (_DISPLIB, ".json", ".csv", ".xlsx", ".svg", ".png")
_MAX_HORIZON_S = 2 * DAY_S
_MAX_TOLD = 10
_OBJECTS_PER_COLLECTION = 1_000_000
"""A national timetable makes millions, which the usual threshold would have walked many times."""


def command(
    config: Annotated[Path, typer.Option(help="The configuration file.")],
    at: Annotated[
        str, typer.Option(metavar="INSTANT", help="The present: 2025-02-17T06:00+02:00, local time, or now.")
    ],
    output: Annotated[
        list[Path], typer.Option(help=f"Where to write it: {', '.join(_EXTENSIONS)}. May be repeated.")
    ],
    events: Annotated[Path | None, typer.Option(help="Messages received so far, as JSON Lines.")] = None,
    objective: Annotated[str | None, typer.Option(help="In place of the configured one.")] = None,
    method: Annotated[str | None, typer.Option(help=f"{', '.join(METHODS)}.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds of search. Default: budget_s.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the search's random choices.")] = 0,
    horizon: Annotated[
        int | None, typer.Option(min=1, max=_MAX_HORIZON_S, help="Seconds ahead. Default: horizon_s.")
    ] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="The line to draw. Default: the busiest.")
    ] = None,
) -> None:
    """Write one revised timetable, or the problem behind it in DISPLIB's format."""
    settings = load_settings(config)
    for path in output:
        if not _extension(path):
            raise InputError(f"{path}: --output must end in one of {', '.join(_EXTENSIONS)}")
        check_output("--output", path, (config, events, settings.network, settings.timetable))
    options = _options(settings, objective, method, horizon)
    limit_s = settings.planning.budget_s if time_limit is None else time_limit
    if not (math.isfinite(limit_s) and limit_s >= 0):
        raise InputError(f"--time-limit must be 0 or more seconds, not {time_limit}")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    with progress("Reading the railway"):
        railway = settings.load_railway()
    lines = [line_between(railway.network, *between)] if between else []
    now = _instant(at, railway.network.timezone)
    situation = _situation(railway, events, now)
    if plans := [path for path in output if _extension(path) != _DISPLIB]:
        revision = _plan(situation, now, options, settings.recovery, limit_s, seed)
        for path in plans:
            write_atomically(path, _content(_extension(path), situation, revision, lines))
        _tell(railway, revision)
    for path in output:
        if _extension(path) == _DISPLIB:
            _write_snapshot(situation, now, options, path)
        print(f"Wrote {path}")


def _extension(path: Path) -> str:
    return next((extension for extension in _EXTENSIONS if path.name.lower().endswith(extension)), "")


def _options(
    settings: Settings, objective: str | None, method: str | None, horizon_s: int | None
) -> PlanningOptions:
    options = settings.planning.options()
    if method is not None:
        check_method(method)
    if objective is not None:
        options = replace(options, objective=objective, objective_periods=())
    return replace(options, method=method or options.method, horizon_s=horizon_s or options.horizon_s)


def _instant(text: str, zone: ZoneInfo) -> int:
    try:
        moment = dt.datetime.now(zone) if text == "now" else dt.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--at: {text!r} is not an instant such as 2025-02-17T06:00+02:00") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"--at: the clocks change at {text} in {zone.key}; add an offset")
    check_time(instant := int(moment.timestamp()), "--at")
    return instant


def _situation(railway: Railway, path: Path | None, now: int) -> Situation:
    if path is None:
        return Situation(railway, now)
    log = read_event_log(path, railway)
    entries = [entry for entry in log.entries if entry.known_at <= now]
    if later := len(log.entries) - len(entries):
        print(f"notice: {path}: left out {counted(later, 'event')} later than --at", file=sys.stderr)
    since = min((entry.known_at for entry in entries), default=now) if log.since is None else log.since
    situation, problems = Situation(railway, min(since, now)), []
    for entry in entries:
        try:
            situation.apply(entry.event)
        except InputError as error:
            problems += [f"{path}, line {entry.line}: {problem}" for problem in error.problems]
    refuse(problems)
    return situation


def _plan(
    situation: Situation,
    now: int,
    options: PlanningOptions,
    recovery: RecoverySettings,
    limit_s: float,
    seed: int,
) -> Revision:
    from meetpass_engine.live.planner import CheckFailed, plan_once  # numba would slow `--help`
    from meetpass_engine.recovery.proposer import with_proposals
    from meetpass_engine.search.solver import warm_up

    try:
        with progress("Loading the search, which is slow only the first time") as step:
            warm_up()
            step.size_up(situation.railway)
            step("Planning")
            revision = plan_once(situation, now, options, Deadline(limit_s), seed=seed)
            if recovery.budget_s > 0:
                revision = with_proposals(revision, situation, options, recovery.options(), recovery.budget_s)
            return revision
    except CheckFailed as failure:
        for violation in failure.violations[:_MAX_TOLD]:
            print(f"error: the plan failed its check: {violation}", file=sys.stderr)
        raise typer.Exit(EXIT_FAILED) from None


def _content(extension: str, situation: Situation, revision: Revision, lines: Sequence[GraphLine]) -> bytes:
    zone = situation.railway.network.timezone
    if extension == ".json":
        return timetable_payload(revision, 1, zone)
    if extension in (".csv", ".xlsx"):
        return (plan_csv if extension == ".csv" else plan_workbook)(revision, zone)
    from meetpass_engine.formats.train_graph import train_graph  # matplotlib is slow to import

    kind: Literal["svg", "png"] = "svg" if extension == ".svg" else "png"
    return train_graph(situation, revision, lines or graph_lines(situation.railway), kind)


def _write_snapshot(situation: Situation, now: int, options: PlanningOptions, path: Path) -> None:
    from meetpass_engine.live.planner import snapshot_problem

    notes = write_problem(snapshot_problem(situation, now, options), path)
    print(
        f"{path}: " + ("DISPLIB cannot carry all of the rules:" if notes else "it carries every rule in use")
    )
    for note in notes:
        print(f"  {note}")


def _tell(railway: Railway, revision: Revision) -> None:
    moment = f"{local(revision.generated_at, railway.network.timezone):%Y-%m-%d %H:%M}"
    if not revision.trains:
        period = service_period(railway)
        dates = f"; trains run from {period[0]} to {period[1]}" if period else ""
        print(f"notice: no train runs within the horizon of {moment}{dates}", file=sys.stderr)
        return
    late = [
        (late_s, last.station, train)
        for train in revision.trains.values()
        if (last := last_served(train)) and (late_s := final_delay_s(train) or 0) > 0
    ]
    value = f"{revision.objective} {revision.measures.get(revision.objective, 0):,.10g}"
    proof = ", which is optimal" if revision.optimal else ""
    print(f"At {moment}: {counted(len(revision.trains), 'train')}, {len(late):,} late; {value}{proof}")
    for late_s, station, train in sorted(late, key=lambda entry: -entry[0])[:_MAX_TOLD]:
        cause = f": {train.origin.text}" if train.origin else ""
        print(f"  {train.key.train} reaches {station} {late_s / 60:.1f} minutes late{cause}")
    for change in revision.changes[:_MAX_TOLD]:
        print(f"  {change.text}")
    for proposal in revision.proposals:
        due = f"{local(proposal.due, railway.network.timezone):%H:%M}"
        served = f"{proposal.calls_served} of their {proposal.calls} calls are served"
        print(f"Proposal {proposal.id}, due by {due}: {proposal.text}")
        print(f"  It saves {proposal.saves_s / 60:,.0f} weighted minutes, and {served}")
    for warning in revision.warnings:
        print(f"warning: {warning}", file=sys.stderr)
