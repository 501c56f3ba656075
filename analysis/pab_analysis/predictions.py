"""Predictions of unseen measurements, from the sums that the `holdout` validator wrote."""

import pandas as pd

from pab_analysis.source import Source, batches, in_order, span_of, totals
from pab_analysis.statistics import over_repeats

_KEYS = ["scheme", "estimator", "repeat"]
_SUMS = ["windows", "passed", "predicted", "log_loss", "brier"]


def holdout_by_repeat(source: Source, spans: int | None = None) -> pd.DataFrame:
    """A row per scheme, estimator and repeat: `log_loss` (nats), `brier` and `calibration_error`.

    All are means over `windows`. The calibration error is the gap between predicted and observed
    pass rates, averaged over the bins by their size. With `spans`, each repeat is cut into at most
    that many consecutive stretches, numbered by `span`.
    """
    keys, parts = _KEYS, batches(source, "predictions", [*_KEYS, "seq", "bin", *_SUMS])
    if spans is not None:
        span = span_of(source, "predictions", spans)
        keys, parts = [*_KEYS, "span"], (part.assign(span=span) for part in parts)
    bins = totals(parts, [*keys, "bin"], _SUMS)
    bins["calibration_error"] = (bins["predicted"] - bins["passed"]).abs()
    metrics = ["log_loss", "brier", "calibration_error"]
    sums = totals([bins], keys, ["windows", *metrics]).drop(columns="rows")
    sums[metrics] = sums[metrics].div(sums["windows"], axis=0)
    return in_order(sums, source, keys)


def holdout_table(source: Source) -> pd.DataFrame:
    """A row per scheme and estimator: the mean and `_sd` over repeats of each score."""
    metrics = ["log_loss", "brier", "calibration_error"]
    return over_repeats(holdout_by_repeat(source), _KEYS[:2], ["windows"], metrics)


def calibration(source: Source) -> pd.DataFrame:
    """A row per scheme, estimator and bin, over all repeats: `predicted` and `observed` rates."""
    keys = ["scheme", "estimator", "bin"]
    sums = totals(batches(source, "predictions", [*keys, *_SUMS]), keys, _SUMS)
    rows = sums[[*keys, "windows"]].assign(
        predicted=sums["predicted"] / sums["windows"], observed=sums["passed"] / sums["windows"]
    )
    return in_order(rows, source, keys)
