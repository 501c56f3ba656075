"""Means over repeats, and paired confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

CONFIDENCE = 0.95


def ratio(part: pd.Series, whole: pd.Series) -> pd.Series:
    """`part / whole`, missing where there is nothing to average over."""
    return part / whole.where(whole > 0)


def over_repeats(
    scores: pd.DataFrame, keys: Sequence[str], counts: Sequence[str], metrics: Sequence[str]
) -> pd.DataFrame:
    """From a row per repeat: the sum of each count, and each metric's mean and `_sd`.

    Every repeat weighs the same, as in the paper. The standard deviation is the sample's (n - 1),
    so it is missing for one repeat. A repeat in which a metric is undefined is left out of it.
    """
    groups = scores.groupby(list(keys), sort=False)
    columns = {"repeats": groups.size()} | {name: groups[name].sum() for name in counts}
    for name in metrics:
        columns |= {name: groups[name].mean(), f"{name}_sd": groups[name].std()}
    return pd.DataFrame(columns).reset_index()


def mean_interval(differences: pd.Series) -> tuple[float, float]:
    """Student's confidence interval for their mean; missing for fewer than two."""
    if len(differences) < 2:
        return np.nan, np.nan
    from scipy.special import stdtrit  # slow to import, and most reports have one estimator

    margin = stdtrit(len(differences) - 1, (1 + CONFIDENCE) / 2) * differences.sem()
    return float(differences.mean() - margin), float(differences.mean() + margin)
