"""Figures of probabilities: the fitted likelihood, and the calibration of predictions."""

from matplotlib.figure import Figure

from pab_analysis.figures.style import legend, lines, new_figure, tidy
from pab_analysis.predictions import calibration
from pab_analysis.source import RunLike, open_run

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
    grid[0].set_ylabel("Share of windows that passed")
    legend(figure)
    return figure


def likelihood_figure(run: RunLike) -> Figure | None:
    return None
