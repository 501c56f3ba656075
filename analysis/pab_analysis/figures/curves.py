"""Figures of probabilities: the fitted likelihood, and the calibration of predictions."""

from contextlib import suppress
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pab_analysis.estimates import last_repeat
from pab_analysis.figures.style import BLUE, RED, legend, lines, new_figure, tidy
from pab_analysis.predictions import calibration
from pab_analysis.source import RunLike, asks_spare, open_run
from pabtool.errors import PabError
from pabtool.inference.fit import Fit, fit_likelihood
from pabtool.inference.likelihood import pass_probability
from pabtool.settings import Settings

FITTED_MEASUREMENTS = 2000
_SCHEMES = {"next": "Next measurement", "split": "After the split"}


def calibration_figure(run: RunLike) -> Figure | None:
    """Observed against predicted pass rates; None unless the `holdout` validator ran."""
    run = open_run(run)
    schemes = calibration(run).groupby("scheme")
    if not len(schemes):
        return None
    figure, looks = new_figure(1.5 + 3.5 * len(schemes), 4.4), lines(run)
    grid = figure.subplots(1, len(schemes), sharey=True, squeeze=False)[0]
    for axes, (scheme, rows) in zip(grid, schemes, strict=True):
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="perfect")
        for name, own in rows.groupby("estimator", sort=False):
            area = 6 + 200 * own["windows"] / own["windows"].sum()
            axes.plot(own["predicted"], own["observed"], **looks[name])
            axes.scatter(own["predicted"], own["observed"], area, looks[name]["color"])
        axes.set(title=_SCHEMES[scheme], xlabel="Predicted Pr(z = 1)", aspect="equal")
        tidy(axes)
    grid[0].set_ylabel(f"Share of {'flows' if asks_spare(run) else 'windows'} that passed")
    legend(figure)
    return figure


def likelihood_figure(run: RunLike, repeat: int | None = None) -> Figure | None:
    """The likelihood fitted to the start of one log; None if that shows no slope to fit.

    It is fitted twice, because PABs that move flatten the first fit, and windows that are
    correlated steepen the second. A spare-rate run has no such likelihood, and on a large mesh
    no path has enough measurements.
    """
    run = open_run(run)
    if asks_spare(run) or run.latest_topology.large:
        return None
    repeat = last_repeat(run) if repeat is None else repeat
    log = list(islice(run.measurements(repeat), FITTED_MEASUREMENTS))
    length, fits = run.settings.slice_length, {}
    spans = {"One PAB for each path": None, f"New PABs every {length} measurements": length}
    for title, span in spans.items():
        with suppress(PabError):
            fits[title] = fit_likelihood(
                [log], len(run.latest_topology.paths), run.settings.offset, span
            )
    if not fits:
        return None
    figure = new_figure(1.5 + 4 * len(fits), 4)
    grid = figure.subplots(1, len(fits), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, fit) in zip(grid, fits.items(), strict=True):
        _draw_fit(axes, fit, run.settings)
        axes.set_title(f"{title}\nα = {fit.alpha:.3g}, MSE {fit.mse:.3f}", fontsize="medium")
    grid[0].set_ylabel("Pr(z = 1)")
    legend(figure)
    return figure


def _draw_fit(axes: Axes, fit: Fit, settings: Settings) -> None:
    excess = np.linspace(fit.excess.min(), fit.excess.max(), 200)
    area = 4 + 50 * fit.counts / fit.counts.max()
    axes.scatter(fit.excess, fit.share, area, "0.3", label="share of windows that passed")
    axes.plot(excess, fit.curve(excess), color=BLUE, label="fit")
    assumed = pass_probability(excess, 0, settings)
    axes.plot(excess, assumed, "--", color=RED, label=f"setting α = {settings.alpha:g}")
    axes.set_xlabel("Input rate - fitted PAB (Mbit/s)")
    tidy(axes)
