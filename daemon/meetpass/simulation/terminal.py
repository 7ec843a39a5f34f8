"""A study's progress and figures, for a person at a terminal."""

from itertools import count

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from meetpass.simulation.day import Day
from meetpass.simulation.report import Report, table
from meetpass.simulation.study import DayResult, Study, run_study
from meetpass_engine.search.solver import warm_up

_WIDTH_IN_A_FILE = 140


def run_with_progress(day: Day, study: Study, jobs: int | None) -> list[DayResult]:
    """Progress goes to standard error: a bar on a terminal, and otherwise a line for every tenth."""
    console, done = Console(stderr=True), count(1)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Compiling the search (slow only the first time)", total=None)
        # Here and not in the workers, which would each compile the same kernels.
        warm_up()
        progress.update(task, description="Simulating days", total=study.runs)

        def on_day() -> None:
            progress.advance(task)
            days = next(done)
            if not console.is_terminal and 10 * days // study.runs > 10 * (days - 1) // study.runs:
                console.out(f"Simulated {days} of {study.runs} days", highlight=False)

        return run_study(day, study, jobs, on_day)


def print_report(report: Report) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_FILE
    headings, *rows = table(report)
    grid = Table(*headings, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    for column in grid.columns:
        column.overflow = "fold"
    for row in rows:
        grid.add_row(*row)
    days = f"{report['runs']} disturbed day{'s' * (report['runs'] > 1)}"
    console.print(f"{report['trains']} trains of {report['date']}, over {days} from seed {report['seed']}")
    console.print(grid)
    console.print(
        f"Ranges are 95% intervals. With the railway to itself, each train's own mishaps would still "
        f"add up to {report['unavoidable_delay_s'] / 60:,.0f} minutes a day."
    )
    for name, figures in report["policies"].items():
        for finding in figures["findings"]:
            console.print(f"{name}, {finding}")
