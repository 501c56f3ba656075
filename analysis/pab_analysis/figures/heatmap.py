"""Every path's latest estimate, by source and destination."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pab_analysis.estimates import latest_estimates
from pab_analysis.figures.style import RED, legend, new_figure, plain
from pab_analysis.source import RunLike, natural_order, open_run

_MOST_NUMBERED = 16
_MOST_LABELS = 110


def heat_map(run: RunLike, repeat: int | None = None) -> Figure | None:
    """The first estimator's latest medians; None if there are no estimates."""
    rows = latest_estimates(open_run(run), repeat)
    if rows.empty:
        return None
    rows = rows[rows["estimator"] == rows["estimator"].iloc[0]]
    sources, targets = (sorted(set(rows[end]), key=natural_order) for end in ("src", "dst"))
    rows = rows.assign(
        y=pd.Index(sources).get_indexer(rows["src"]),
        x=pd.Index(targets).get_indexer(rows["dst"]),
        rate=rows["median"].mask(rows["at_least"], rows["lower"]).where(rows["reachable"]),
    )
    rates = np.full((len(sources), len(targets)), np.nan)
    rates[rows["y"], rows["x"]] = rows["rate"]

    count = max(rates.shape)
    side = float(np.clip(0.5 * count, 3, 9.5))
    cell = 72 * side / count  # in points
    margin = 0.008 * min(cell, 10) * max(len(plain(name)) for name in (*sources, *targets))
    figure = new_figure(side + margin + 1.8, side + margin + 1.2)
    axes = figure.subplots()
    top = float(rows["rate"].max()) if rows["reachable"].any() else 1.0
    picture = axes.imshow(rates, cmap="viridis", vmin=0, vmax=top, interpolation="none")
    figure.colorbar(picture, label="Median PAB (Mbit/s)", shrink=0.8, aspect=30)
    axes.set_title(f"{plain(rows['estimator'].iloc[0])} after {rows['seq'].iloc[0]:,} measurements")
    axes.set(xlabel="Destination", ylabel="Source")
    _name_hosts(axes, sources, targets, cell)
    if count <= _MOST_NUMBERED:
        _write_rates(axes, rows[rows["reachable"]], top)
    _mark(axes, rows, cell, numbered=count <= _MOST_NUMBERED)
    if axes.get_legend_handles_labels()[0]:
        legend(figure)
    return figure


def _name_hosts(axes: Axes, sources: Sequence[str], targets: Sequence[str], cell: float) -> None:
    step = -(-max(len(sources), len(targets)) // _MOST_LABELS)
    for axis, names, angle in ((axes.yaxis, sources, 0), (axes.xaxis, targets, 90)):
        labels = [plain(name) for name in names[::step]]
        size = min(10, 0.9 * cell * step)
        axis.set_ticks(range(0, len(names), step), labels, fontsize=size, rotation=angle)
    axes.tick_params(length=0)


def _write_rates(axes: Axes, rows: pd.DataFrame, top: float) -> None:
    for row in rows.itertuples():
        whole = int(row.rate) if row.at_least else round(row.rate)  # A bound may not round up.
        words = ("≥" if row.at_least else "") + (str(whole) if whole >= 10 else f"{row.rate:.2g}")
        colour = "black" if row.rate > 0.55 * top else "white"
        axes.text(row.x, row.y, words, ha="center", va="center", color=colour, fontsize=9)


def _mark(axes: Axes, rows: pd.DataFrame, cell: float, numbered: bool) -> None:
    size = min(0.7 * cell, 14) ** 2
    down, bound = rows[~rows["reachable"]], rows[rows["reachable"] & rows["at_least"]]
    if len(down):
        axes.scatter(down["x"], down["y"], size, RED, marker="x", lw=1, label="unreachable")
    if len(bound) and not numbered:
        axes.scatter(
            bound["x"],
            bound["y"],
            size,
            "black",
            marker="^",
            edgecolor="white",
            lw=0.3,
            label="at least",
        )
