"""Every path's latest estimate, by source and destination."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from pab_analysis.estimates import latest_estimates
from pab_analysis.figures.style import RED, legend, new_figure, plain, rate_ticks
from pab_analysis.source import RunLike, asks_spare, natural_order, open_run
from pabtool.query.units import format_speed, rounded_down
from pabtool.query.view import View
from pabtool.store.reader import Run
from pabtool.store.snapshot import SNAPSHOT_FILE

_MOST_NUMBERED = 16
_MOST_LABELS = 110
_MOST_SAMPLED = 100


def heat_map(run: RunLike, repeat: int | None = None) -> Figure | None:
    """The first estimator's latest medians; None if there are no estimates.

    Of a large mesh it shows evenly spaced hosts, as the last repeat left them.
    """
    run = open_run(run)
    rows = _sampled(run) if run.latest_topology.large else latest_estimates(run, repeat)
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
    low = float(rows["rate"].min()) if rows["reachable"].any() else 1.0
    spare = asks_spare(run)
    norm = LogNorm(low / 1.2, top * 1.2) if spare else Normalize(0, top)
    picture = axes.imshow(rates, cmap="viridis", norm=norm, interpolation="none")
    heading = "Median spare rate" if spare else "Median PAB (Mbit/s)"
    bar = figure.colorbar(picture, label=heading, shrink=0.8, aspect=30)
    if spare:
        rate_ticks(bar.ax.yaxis)
    title = f"{plain(rows['estimator'].iloc[0])} after {rows['seq'].iloc[0]:,} measurements"
    if run.latest_topology.large:
        title += f": {count} of {len(run.latest_topology.hosts):,} hosts"
    axes.set_title(title)
    axes.set(xlabel="Destination", ylabel="Source")
    _name_hosts(axes, sources, targets, cell)
    if count <= _MOST_NUMBERED:
        _write_rates(axes, rows[rows["reachable"]], norm)
    _mark(axes, rows, cell, numbered=count <= _MOST_NUMBERED)
    if axes.get_legend_handles_labels()[0]:
        legend(figure)
    return figure


def _sampled(run: Run) -> pd.DataFrame:
    """Few pairs of a large mesh have stored rows, so these come from the snapshot's links."""
    if not (run.path / SNAPSHOT_FILE).exists():
        return pd.DataFrame()
    view = View(run.snapshot())
    hosts = view.hosts[:: -(-len(view.hosts) // _MOST_SAMPLED)]
    ends = view.snapshot.topology.path_hosts[view.listed]
    paths = view.listed[np.isin(ends, hosts).all(axis=1)]
    if not len(paths):  # As in a star whose hub was passed over.
        paths = view.listed_rows[:_MOST_SAMPLED]
    table, progress = view.table(paths), view.snapshot.progress
    columns = {name: table[name] for name in ("lower", "median", "at_least", "reachable")}
    rows = pd.DataFrame(view.ends(paths), columns=["src", "dst"]).assign(**columns)
    return rows.assign(estimator=progress.estimator, seq=progress.seq)


def _name_hosts(axes: Axes, sources: Sequence[str], targets: Sequence[str], cell: float) -> None:
    step = -(-max(len(sources), len(targets)) // _MOST_LABELS)
    for axis, names, angle in ((axes.yaxis, sources, 0), (axes.xaxis, targets, 90)):
        labels = [plain(name) for name in names[::step]]
        size = min(10, 0.9 * cell * step)
        axis.set_ticks(range(0, len(names), step), labels, fontsize=size, rotation=angle)
    axes.tick_params(length=0)


def _write_rates(axes: Axes, rows: pd.DataFrame, norm: Normalize) -> None:
    for row in rows.itertuples():
        whole = int(row.rate) if row.at_least else round(row.rate)  # A bound may not round up.
        words = str(whole) if whole >= 10 else f"{row.rate:.2g}"
        if isinstance(norm, LogNorm):
            rate = rounded_down(row.rate) if row.at_least else row.rate
            words = format_speed(rate).removesuffix("bit/s").replace(" ", "")
        colour = "black" if norm(row.rate) > 0.55 else "white"
        words = ("≥" if row.at_least else "") + words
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
