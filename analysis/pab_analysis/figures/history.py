"""Figures over time: the running scores, and one path's interval."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pab_analysis.accuracy import running_accuracy
from pab_analysis.estimates import last_repeat, most_probed_path, path_history, path_truth
from pab_analysis.figures.style import BLUE, legend, lines, new_figure, plain, rate_ticks, tidy
from pab_analysis.source import RunLike, asks_spare, open_run
from pabtool.inference.intervals import SELECTORS
from pabtool.store.reader import Run

_SCORES = {"ps": "PS", "cr": "CR (Mbit/s)", "cp": "CP"}
_RELATIVE_SCORES = (
    ("median", "relative_error", "Mean error of the median"),
    ("median", "coverage", "Interval holds the truth"),
    ("safe_rate", "ps", "safe_rate is not above the truth"),
)
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def running_figure(run: RunLike) -> Figure | None:
    """Running PS, CR and CP of each selector; None if the run has no truth."""
    run = open_run(run)
    rows = running_accuracy(run)
    if rows.empty:
        return None
    if asks_spare(run):
        return _relative_figure(run, rows)
    figure, looks = new_figure(10, 6.2), lines(run)
    grid = figure.subplots(len(_SCORES), len(SELECTORS), sharex=True, sharey="row")
    for row, (metric, heading) in zip(grid, _SCORES.items(), strict=True):
        row[0].set_ylabel(heading)
        for axes, selector in zip(row, SELECTORS, strict=True):
            for name, own in rows[rows["selector"] == selector].groupby("estimator", sort=False):
                axes.plot(own["seq"], own[metric], marker=_marker(own), **looks[name])
            tidy(axes)
    for top, bottom, selector in zip(grid[0], grid[-1], SELECTORS, strict=True):
        top.set_title(selector)
        bottom.set_xlabel("Measurements")
    legend(figure)
    return figure


def _relative_figure(run: Run, rows: pd.DataFrame) -> Figure:
    figure, looks = new_figure(10, 3.4), lines(run)
    grid = figure.subplots(1, len(_RELATIVE_SCORES), sharex=True)
    for axes, (selector, metric, title) in zip(grid, _RELATIVE_SCORES, strict=True):
        for name, own in rows[rows["selector"] == selector].groupby("estimator", sort=False):
            axes.plot(own["seq"], own[metric], marker=_marker(own), **looks[name])
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel("Measurements")
        if metric == "relative_error":
            axes.set(yscale="log", ylim=(0.001, 10))
            axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        else:
            axes.set_ylim(0, 1.03)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        tidy(axes)
    legend(figure)
    return figure


def path_figure(
    run: RunLike, path: tuple[str, str] | None = None, repeat: int | None = None
) -> Figure | None:
    """The interval, median and truth of `path` (by default the most probed) for each estimator."""
    run = open_run(run)
    src, dst = path or most_probed_path(run)
    repeat = last_repeat(run) if repeat is None else repeat
    rows, truth = path_history(run, src, dst, repeat), path_truth(run, src, dst, repeat)
    if rows.empty:
        return None
    # The truth is stored by measurement, not by time.
    by_time = truth.empty and rows["time"].nunique() > 1
    rows["x"], heading = _elapsed(rows["time"]) if by_time else (rows["seq"], "Measurements")
    histories = rows.groupby("estimator", sort=False)
    figure = new_figure(9, 1.3 + 1.9 * len(histories))
    grid = figure.subplots(len(histories), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (name, own) in zip(grid, histories, strict=True):
        _draw_history(axes, own)
        if len(truth):
            axes.plot(truth["seq"], truth["pab"], color="black", linewidth=1, label="truth")
        axes.set_title(plain(name), loc="left", fontsize="medium")
        axes.set_ylabel("" if asks_spare(run) else "Mbit/s")
        tidy(axes)
    if asks_spare(run):
        # A path that is not yet placed has an interval as wide as the range: that is cut off.
        placed = rows[(rows["safe_rate"] > 0) & ~rows["at_least"]]
        shown = pd.concat(
            [
                (placed if len(placed) else rows)["median"],
                placed["safe_rate"],
                rows["lower"][rows["at_least"]],
                truth["pab"],
            ]
        ).clip(lower=run.settings.min_rate)
        grid[0].set(yscale="log", ylim=(shown.min() / 1.5, shown.max() * 1.5))
        rate_ticks(grid[0].yaxis)
    else:
        grid[0].set_ylim(bottom=0)
    grid[-1].set_xlabel(heading)
    figure.suptitle(f"{plain(src)} → {plain(dst)}, repeat {repeat}")
    legend(figure)
    return figure


def _draw_history(axes: Axes, rows: pd.DataFrame) -> None:
    # Steps, because an estimate stands until the next is published.
    x, up, bound = rows["x"], rows["reachable"], rows["at_least"] & rows["reachable"]
    band: dict[str, Any] = {"step": "post", "linewidth": 0}
    axes.fill_between(
        x, rows["lower"], rows["upper"], **band, color=BLUE, alpha=0.2, label="interval"
    )
    median, safe = rows["median"].where(up & ~bound), rows["safe_rate"].where(up)
    axes.step(x, median, where="post", color=BLUE, marker=_marker(rows), label="median")
    axes.step(x, safe, ":", where="post", color=BLUE, label="safe_rate")
    if bound.any():
        axes.plot(x[bound], rows["lower"][bound], "^", color=BLUE, ms=4, label="at least")
    if not up.all():
        down = ~up | ~up.shift(fill_value=True)
        height = axes.get_xaxis_transform()
        hatch: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.6", "hatch": "xx"}
        axes.fill_between(x, 0, 1, down, transform=height, **band, **hatch, label="unreachable")


def _marker(rows: pd.DataFrame) -> str:
    """A line through one point would not show."""
    return "o" if len(rows) == 1 else ""


def _elapsed(times: pd.Series) -> tuple[pd.Series, str]:
    seconds = times - times.min()
    unit, length = next((u for u in _UNITS if seconds.max() > 3 * u[1]), ("seconds", 1))
    return seconds / length, f"Time since the first estimate ({unit})"
