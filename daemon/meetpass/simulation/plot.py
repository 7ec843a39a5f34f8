"""A picture of a study: each policy's mean with its interval, and the single days behind it."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meetpass.simulation.report import Report

_COLOURS = {"greedy": "#7fb2dd", "meetpass": "#1f6fb2", "hindsight": "#a9cfa4"}
_BASELINE_COLOUR = "#b9b9b9"


def draw_report(report: Report, title: str, file_format: str) -> bytes:
    figure = Figure(figsize=(10, 1.9 + 0.5 * len(report["policies"])), layout="constrained")
    delay, punctuality = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    figure.suptitle(f"{title}: {report['trains']} trains, {report['runs']} disturbed days")
    _bars(delay, report, "weighted_delay_s", "weighted_delay_interval_s", 1 / 60)
    for row, figures in enumerate(report["policies"].values()):
        days = [delay_s / 60 for delay_s in figures["daily_weighted_delay_s"]]
        delay.plot(days, [row + 0.25] * len(days), "|", color="#444444", alpha=0.5, markersize=6)
    floor = delay.axvline(report["unavoidable_delay_s"] / 60, color="#b2451f", linestyle="--", linewidth=1)
    delay.legend([floor], ["each train alone"], loc="lower right", frameon=False)
    delay.set_xlabel("Weighted delay, minutes a day (mean, 95% interval, single days)")
    delay.invert_yaxis()
    _bars(punctuality, report, "punctuality", "punctuality_interval", 100)
    punctuality.set(xlabel="Trains at most 5 minutes late, %", xlim=(0, 100))
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=120)
    return picture.getvalue()


def _bars(axes: Axes, report: Report, mean: str, interval: str, scale: float) -> None:
    for row, (name, figures) in enumerate(report["policies"].items()):
        axes.barh(row, figures[mean] * scale, height=0.7, color=_COLOURS.get(name, _BASELINE_COLOUR))
        if figures[interval]:
            axes.plot([bound * scale for bound in figures[interval]], [row, row], "|-", color="black")
    axes.set_yticks(range(len(report["policies"])), list(report["policies"]))
    axes.spines[["top", "right"]].set_visible(False)
