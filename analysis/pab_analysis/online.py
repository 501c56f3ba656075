"""The paper's online table, from the trains of the `test-train` validator."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pab_analysis.source import Source, batches, in_order, open_run, span_of, totals
from pab_analysis.statistics import over_repeats, ratio
from pabtool.store.sink import MemorySink

LARGE_OE = 10.0
"""Mbit/s: the threshold of Pr(OE > 10)."""

_KEYS = ["estimator", "selector", "repeat"]
_COLUMNS = [*_KEYS, "seq", "src", "dst", "estimate", "rate_out", "epsilon", "z"]
# Above this many failures, overestimates are counted to the nearest 0.1 Mbit/s to bound memory.
_EXACT_FAILURES = 500_000


def paper_online_table() -> pd.DataFrame:
    """What Thouin, Coates and Rabbat published for BP-PF on PlanetLab. Not measured here."""
    return pd.DataFrame(
        {
            "selector": ["lower", "p25", "median"],
            "success": [0.97, 0.84, 0.7],
            "success_sd": [0.02, 0.08, 0.1],
            "median_oe": [10.0, 3.0, 5.0],
            "median_oe_sd": [7.0, 2.0, 2.0],
            "large_oe": [0.013, 0.03, 0.05],
            "large_oe_sd": [0.009, 0.03, 0.02],
        }
    )


def _tests(source: Source, table: str, columns: list[str]) -> Iterator[pd.DataFrame]:
    # Trains went out at the rates of the live estimators, so a replay can claim none of them.
    if isinstance(source, MemorySink) or open_run(source).manifest["command"] != "replay":
        yield from batches(source, table, columns)


def _trials(source: Source) -> Iterator[pd.DataFrame]:
    for part in _tests(source, "trials", _COLUMNS):
        failed = ~part["z"]
        oe = (part["estimate"] - (part["rate_out"] + part["epsilon"])).where(failed)
        yield part.assign(failed=failed, oe=oe, sized=oe.notna(), large=oe > LARGE_OE)


def _median_oe(source: Source, failures: int) -> pd.DataFrame:
    parts = (part[part["sized"]] for part in _trials(source))
    if failures > _EXACT_FAILURES:
        parts = (part.assign(oe=part["oe"].round(1)) for part in parts)
    counts = totals(parts, [*_KEYS, "oe"], []).sort_values("oe")
    medians = [(*key, _median(group["oe"], group["rows"])) for key, group in counts.groupby(_KEYS)]
    return pd.DataFrame(medians, columns=[*_KEYS, "median_oe"])


def _median(values: pd.Series, counts: pd.Series) -> float:
    """Of rising `values`, each of which occurs `counts` times."""
    total = counts.sum()
    middle = np.searchsorted(counts.cumsum(), [(total + 1) // 2, total // 2 + 1])
    return float(values.iloc[middle].mean())


def online_by_repeat(source: Source) -> pd.DataFrame:
    """A row per estimator, selector and repeat.

    `success` is Pr(z = 1) and `rate` the mean estimate tested. A failed train's overestimate is
    OE = estimate - (output rate + ε). `median_oe` is over the failures, and missing if there were
    none. `large_oe` is Pr(OE > 10) over all tests. Both are missing where failed trains have no
    output rate.
    """
    sums = totals(_trials(source), _KEYS, ["failed", "sized", "large", "estimate"])
    tests = sums["rows"]
    rows = sums[_KEYS].assign(
        tests=tests,
        failed=sums["failed"],
        rate=sums["estimate"] / tests,
        success=(tests - sums["failed"]) / tests,
        median_oe=np.nan,
        large_oe=(sums["large"] / tests).where(sums["sized"] == sums["failed"]),
    )
    if sums["sized"].any():
        medians = _median_oe(source, sums["sized"].sum())
        rows["median_oe"] = rows[_KEYS].merge(medians, how="left", on=_KEYS)["median_oe"]
    return in_order(rows, source, _KEYS)


def online_table(source: Source) -> pd.DataFrame:
    """A row per estimator and selector: counts, and each metric's mean and `_sd` over repeats.

    `failing_repeats` is the number of repeats with a failure, over which `median_oe` is taken.
    """
    rows = online_by_repeat(source)
    rows["failing_repeats"] = rows["failed"] > 0
    counts = ["tests", "failed", "failing_repeats"]
    return over_repeats(rows, _KEYS[:2], counts, ["rate", "success", "median_oe", "large_oe"])


def success_by_span(source: Source, spans: int) -> pd.DataFrame:
    """Pr(z = 1) in at most `spans` consecutive stretches of each repeat."""
    span, keys = span_of(source, "trials", spans), [*_KEYS, "span"]
    sums = totals((part.assign(span=span) for part in _trials(source)), keys, ["z"])
    return in_order(sums[keys].assign(success=sums["z"] / sums["rows"]), source, keys)


def untested_counts(source: Source) -> pd.DataFrame:
    """A row per estimator, selector and kind of reason: the `tests` that gave no outcome."""
    keys = ["estimator", "selector", "kind"]
    counts = totals(_tests(source, "untested", keys), keys, [])
    return in_order(counts.rename(columns={"rows": "tests"}), source, keys)


def failing_paths(source: Source) -> pd.DataFrame:
    """A row per estimator and path with a failed train, most failures first.

    All selectors and repeats count. `share` is the path's part of that estimator's failures.
    """
    keys = ["estimator", "src", "dst"]
    sums = totals(_trials(source), keys, ["failed", "sized", "oe"])
    rows = sums[keys].assign(
        tests=sums["rows"],
        failed=sums["failed"],
        share=ratio(sums["failed"], sums.groupby("estimator")["failed"].transform("sum")),
        mean_oe=ratio(sums["oe"], sums["sized"]),
    )
    rows = in_order(rows[rows["failed"] > 0], source, keys)
    return rows.sort_values("failed", ascending=False, kind="stable", ignore_index=True)
