"""The live table of paths, for a terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from pabtool.query.answers import PathEstimate
from pabtool.query.text import format_note, format_path
from pabtool.query.units import (
    format_age,
    format_rate,
    format_seconds,
    format_share,
    format_size,
    format_speed,
    rounded_down,
)
from pabtool.query.view import View

_SHORTEST_BAR, _LONGEST_BAR, _GAP = 16, 30, 2
# Up to this ratio of the highest rate to the lowest, slow paths still show on an even scale.
_WIDEST_EVEN = 1000
# On a narrow terminal, columns are given up in this order.
_SPARE_COLUMNS = ("jitter", "capacity", "interval", "held for", "loss", "rtt")


@dataclass(frozen=True)
class _Scale:
    """Even if it starts at 0, else logarithmic."""

    low: float
    high: float

    @classmethod
    def fitting(cls, view: View, estimates: Sequence[PathEstimate]) -> "_Scale":
        low, high = view.status.min_rate, view.status.max_rate
        if view.status.question == "paper" and high / low <= _WIDEST_EVEN:
            return cls(0, high)
        known = [rate for e in estimates if _has_rates(e) and (rate := e.median or e.lower)]
        low, high = math.log10(min(known, default=low)), math.log10(max(known, default=high))
        return cls(10.0 ** math.floor(low), 10.0 ** (math.floor(high) + 1))

    def heading(self) -> str:
        if not self.low:
            return f"0 to {self.high:g} Mbit/s"
        return (
            f"{format_speed(self.low)} to {format_speed(self.high)}".replace("bit/s", "") + ", log"
        )

    def cell(self, rate: float, cells: int) -> int:
        share = rate / self.high
        if self.low:
            share = math.log(max(rate, self.low) / self.low, self.high / self.low)
        return min(int(share * cells), cells - 1)


def live_table(view: View, rows: int, width: int) -> Table:
    """Up to `rows` paths, with as many columns as fit in `width`."""
    table = Table(box=None, pad_edge=False, header_style="dim", caption_justify="left")
    if len(view.listed) > rows:
        table.caption = f"the {rows} slowest of {len(view.listed)} paths; `pabtool query` lists all"
    estimates = view.describe(view.slowest(rows) if table.caption else view.listed)
    scale = _Scale.fitting(view, estimates)
    cells = [_cells(estimate, with_units=bool(scale.low)) for estimate in estimates]
    widths = {
        name: max(cell_len(text) for text in (name, *(row[name] for row in cells))) + _GAP
        for name in (cells[0] if cells else ["path"])
        if name not in _SPARE_COLUMNS or any(row[name] != "-" for row in cells)
    }
    notes = [_note(estimate) for estimate in estimates]
    room = width - max(map(len, notes), default=0) - _GAP
    for name in _SPARE_COLUMNS:
        if room - sum(widths.values()) < _SHORTEST_BAR:
            widths.pop(name, None)
    bar = min(max(room - sum(widths.values()), _SHORTEST_BAR), _LONGEST_BAR)
    for name in widths:
        table.add_column(name, justify="left" if name == "path" else "right", no_wrap=True)
    table.add_column(scale.heading(), no_wrap=True, width=bar)
    table.add_column("", no_wrap=True)
    for estimate, row, note in zip(estimates, cells, notes, strict=True):
        table.add_row(*(Text(row[name]) for name in widths), _bar(estimate, scale, bar), note)
    return table


def _has_rates(estimate: PathEstimate) -> bool:
    return estimate.lower is not None and estimate.state != "unmeasured"


def _cells(e: PathEstimate, with_units: bool) -> dict[str, str]:
    write = format_speed if with_units else format_rate
    rates = dict.fromkeys(("safe", "median", "interval"), "-")
    if _has_rates(e):
        rates["safe"] = "?" if e.state == "unconfirmed" else write(rounded_down(e.safe_rate))
        if e.lower is None or e.median is None or e.upper is None:
            rates["median"] = f">= {write(rounded_down(e.lower))}"
        else:
            # The interval is in the median's unit, which stands beside it.
            unit = {"k": 1e-3, "G": 1e3}.get(write(e.median).partition(" ")[2][:1], 1)
            rates["median"] = write(e.median)
            rates["interval"] = f"{format_rate(e.lower / unit)} to {format_rate(e.upper / unit)}"
    return {
        "path": format_path(e),
        **rates,
        "capacity": write(e.capacity),
        "held for": format_size(e.verified_bytes),
        "rtt": format_seconds(e.rtt),
        "jitter": format_seconds(e.jitter),
        "loss": format_share(e.loss),
    }


def _note(e: PathEstimate) -> Text:
    return Text(format_note(e), {"unreachable": "red", "unmeasured": "dim"}.get(e.state, "yellow"))


def _bar(e: PathEstimate, scale: _Scale, cells: int) -> Text:
    if e.lower is None or not _has_rates(e):
        return Text("" if e.age is None else f"last {format_age(e.age)} ago", "dim")
    first = scale.cell(e.lower, cells)
    bar = Text("·" * first, "dim")
    if e.median is None or e.upper is None:
        return bar.append("▶", "not dim cyan")
    middle, last = scale.cell(e.median, cells), scale.cell(e.upper, cells)
    span = "━" * (middle - first) + "●" + "━" * (last - middle)
    return bar.append(span, "not dim cyan").append("·" * (cells - 1 - last))
