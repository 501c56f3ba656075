"""A run's figures, as matplotlib `Figure`s. A function gives None if the run lacks its data."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from pab_analysis.figures.curves import FITTED_MEASUREMENTS, calibration_figure, likelihood_figure
from pab_analysis.figures.heatmap import heat_map
from pab_analysis.figures.history import path_figure, running_figure
from pab_analysis.figures.style import image
from pab_analysis.source import RunLike, asks_spare

__all__ = [
    "CAPTIONS",
    "all_figures",
    "calibration_figure",
    "caption",
    "heat_map",
    "image",
    "likelihood_figure",
    "path_figure",
    "running_figure",
]

CAPTIONS = {
    "heatmap": "The latest estimate of each path. A blank cell is a pair with no path.",
    "path": "One path over time. Each estimate stands until the next is published.",
    "running": (
        "PS, CR and CP from the start up to each point, averaged over paths and repeats. "
        "CR and CP are costs: nearer zero is better."
    ),
    "likelihood": (
        "How often a window passed, by how far its rate was above its path's PAB, and the curve "
        f"fitted by least squares to one repeat (at most its first {FITTED_MEASUREMENTS:,} "
        "measurements). PABs that move flatten the fit; correlated windows steepen it."
    ),
    "calibration": (
        "Predicted against observed pass rates of unseen windows. Larger dots hold more windows."
    ),
}
_SPARE_CAPTIONS = {
    "running": "Each stretch of the run against the truth, averaged over paths and repeats.",
    "calibration": "Predicted against observed pass rates of long flows. Larger dots hold more.",
}


def caption(run: RunLike, name: str) -> str:
    return (CAPTIONS | (_SPARE_CAPTIONS if asks_spare(run) else {}))[name]


def all_figures(
    run: RunLike, path: tuple[str, str] | None = None, repeat: int | None = None
) -> Iterator[tuple[str, Figure]]:
    """Each figure that the run has data for, with its name in `CAPTIONS`."""
    figures = {
        "heatmap": heat_map(run, repeat),
        "path": path_figure(run, path, repeat),
        "running": running_figure(run),
        "likelihood": likelihood_figure(run, repeat),
        "calibration": calibration_figure(run),
    }
    return ((name, figure) for name, figure in figures.items() if figure is not None)
