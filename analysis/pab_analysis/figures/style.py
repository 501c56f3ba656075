"""What the figures share: colours, safe labels, and saving."""

import io
import warnings
from itertools import cycle
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pabtool.query.units import format_speed
from pabtool.store.reader import Run

# Okabe and Ito's colours, each with its own dashes, for colour-blind readers and grey print.
BLUE, RED = "#0072b2", "#d55e00"
_LINES = [
    (BLUE, "-"),
    (RED, "--"),
    ("#009e73", "-."),
    ("#cc79a7", ":"),
    ("#e69f00", (0, (5, 1, 1, 1, 1, 1))),
]
_LONGEST_NAME = 28


def lines(run: Run) -> dict[str, dict[str, Any]]:
    """The look of each estimator, the same in every figure."""
    return {
        name: {"color": colour, "linestyle": dashes, "label": plain(name)}
        for name, (colour, dashes) in zip(run.manifest["estimators"], cycle(_LINES))
    }


def plain(name: str) -> str:
    """A user's name for something, short enough for a label and never read as mathtext."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 10]}…{name[-9:]}"
    return "".join(c if c.isprintable() else "?" for c in name).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def rate_ticks(axis: Axis) -> None:
    """Label a logarithmic axis of Mbit/s with units, as 500 kbit/s and 10 Gbit/s."""
    low, high = axis.get_view_interval()
    steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 5 else range(1, 10)
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter(lambda rate, _: format_speed(rate))
    axis.set_minor_formatter(NullFormatter())


def legend(figure: Figure) -> None:
    """One legend under the figure, for everything labelled on any of its axes."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        drawn, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, drawn, strict=True))
    figure.legend(
        handles.values(), list(handles), loc="outside lower center", ncols=5, frameon=False
    )


def image(figure: Figure, format: str) -> bytes:
    """The figure as "pdf", "png" or "svg". The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    # Publishers refuse Type 3 fonts. Text left as text in an SVG gets the browser's fonts, which
    # have the scripts that matplotlib's lacks.
    fonts = mpl.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "pab"})
    with fonts, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=format, dpi=200, metadata=undated.get(format))
    return buffer.getvalue()
