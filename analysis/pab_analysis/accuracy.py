"""Estimates against the known truth, from the sums that the `truth` validator wrote."""

import pandas as pd
import pyarrow.compute as pc

from pab_analysis.activity import bytes_by_repeat, cost_of
from pab_analysis.source import Source, asks_spare, batches, highest, in_order, span_of, totals
from pab_analysis.statistics import over_repeats, ratio

METRICS = ("ps", "cr", "cp", "mae", "coverage", "width", "share_of_pab")
RELATIVE = ("close", "relative_error", "relative_width", "relative_estimate")
"""Further metrics of a spare-rate run, in which each case counts as a share of its truth."""
_KEYS = ["estimator", "selector", "repeat"]
_SUMS = ["cases", "feasible", "covered"]
_SUMS += ["rate_cost", "probability_cost", "error", "width", "estimate", "pab"]


def later_half(source: Source) -> int:
    """As `after`, this leaves out the first half of each repeat."""
    return highest(source, "accuracy", "seq") // 2


def _relative(source: Source) -> list[str]:
    return list(RELATIVE) if asks_spare(source) else []


def _sums(source: Source, after: int, spans: int | None) -> pd.DataFrame:
    names = _SUMS + _relative(source)
    parts = batches(source, "accuracy", [*_KEYS, "seq", *names], pc.field("seq") >= after)
    if spans is None:
        return in_order(totals(parts, _KEYS, names), source, _KEYS)
    span, keys = span_of(source, "accuracy", spans), [*_KEYS, "span"]
    sums = totals((part.assign(span=span) for part in parts), keys, [*names, "seq"])
    return in_order(sums.assign(seq=sums["seq"] / sums["rows"]), source, keys)


def _metrics(sums: pd.DataFrame) -> pd.DataFrame:
    cases, feasible = sums["cases"], sums["feasible"]
    relative = {name: sums[name] / cases for name in RELATIVE if name in sums}
    if relative:
        relative["cp"] = cases * float("nan")  # It rests on the paper's likelihood.
    return (
        sums.drop(columns=[*_SUMS, "rows"])
        .assign(
            cases=cases,
            ps=feasible / cases,
            cr=ratio(sums["rate_cost"], feasible),
            cp=ratio(sums["probability_cost"], cases - feasible),
            mae=sums["error"] / cases,
            coverage=sums["covered"] / cases,
            width=sums["width"] / cases,
            share_of_pab=ratio(sums["estimate"], sums["pab"]),
        )
        .assign(**relative)
    )


def accuracy_by_repeat(source: Source, after: int = 0, spans: int | None = None) -> pd.DataFrame:
    """A row per estimator, selector and repeat: `cases` and the `METRICS`.

    Estimates published before measurement `after` are left out. With `spans`, each repeat is cut
    into at most that many consecutive stretches, numbered by `span`.
    """
    return _metrics(_sums(source, after, spans))


def accuracy_table(source: Source, after: int = 0) -> pd.DataFrame:
    """A row per estimator and selector: the mean and `_sd` over repeats of each metric."""
    return over_repeats(
        accuracy_by_repeat(source, after), _KEYS[:2], ["cases"], [*METRICS, *_relative(source)]
    )


def scores(source: Source, after: int = 0) -> pd.DataFrame:
    """A row per estimator and repeat: the median's `mae`, `coverage`, `width` and probe `bytes`."""
    rows = accuracy_by_repeat(source, after)
    rows = rows.loc[
        rows["selector"] == "median",
        ["estimator", "repeat", "mae", "coverage", "width", *_relative(source)],
    ]
    spent = bytes_by_repeat(source)
    cost = [cost_of(row.estimator, spent[row.repeat]) for row in rows.itertuples()]
    return rows.assign(bytes=cost).reset_index(drop=True)


def running_accuracy(source: Source, points: int = 200) -> pd.DataFrame:
    """Each metric from the start up to `seq`, averaged over repeats: the paper's running means.

    In a spare-rate run each point stands alone: the first guesses can be a thousand times off, and
    would outweigh all that follows.
    """
    sums = _sums(source, 0, points)
    if not (relative := _relative(source)):
        sums[_SUMS] = sums.groupby(_KEYS, sort=False)[_SUMS].cumsum()
    groups = _metrics(sums).groupby(["estimator", "selector", "span"], sort=False)
    return groups[["seq", *METRICS, *relative]].mean().reset_index().drop(columns="span")
