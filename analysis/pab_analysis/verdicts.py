"""Whether each path's estimates are right and safe, where the truth is known."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pab_analysis.source import RunLike, batches, in_order, open_run, totals
from pab_analysis.statistics import over_repeats
from pabtool.store.reader import Run

# The terms of the links benchmark.
CLOSE, CLOSE_BEHIND_LIMITER = 0.10, 0.15
MOST_SAFE, LEAST_USEFUL, SAFE_ROWS = 1.02, 0.75, 0.9

_MOST_ROWS, _MOST_SLICES = 500_000, 200
_KEYS = ["estimator", "repeat", "src", "dst"]
_COLUMNS = [*_KEYS, "truth", "median", "error", "safe_share", "safe_rows", "rows"]
_VERDICTS = ["right", "safe", "right_and_safe"]


def path_verdicts(run: RunLike) -> pd.DataFrame:
    """A row per estimator, repeat and path, over the later half of the repeat.

    `error` and `safe_share` are the typical median and safe rate against the truth, and
    `safe_rows` is how often the safe rate was at most 1.02 times the truth. A path is `safe` if
    that is 90% or more. It is `right` if the error is within 10% (15% behind a limiter) and it does
    not read "at least", and `right_and_safe` if `safe_share` is also 75% or more. A long run is
    judged on evenly spaced slices.
    """
    run = open_run(run)
    known = _slices(run, "truth")
    found = [
        _judge(rows, run.settings.min_rate)
        for repeat, published in _slices(run, "estimates").groupby("repeat")
        if len(rows := _later_half(run, repeat, published, known[known["repeat"] == repeat]))
    ]
    if not found:
        return pd.DataFrame(columns=[*_COLUMNS, *_VERDICTS])
    return in_order(pd.concat(found), run, _KEYS)


def verdict_table(run: RunLike) -> pd.DataFrame:
    """A row per estimator: the share of its paths with each verdict, and `_sd` over repeats."""
    rows = path_verdicts(run).astype(dict.fromkeys(_VERDICTS, float))
    groups = rows.groupby(_KEYS[:2], sort=False)
    shares = groups[_VERDICTS].mean().assign(paths=groups.size()).reset_index()
    return over_repeats(shares, ["estimator"], ["paths"], _VERDICTS)


def _slices(run: Run, table: str) -> pd.DataFrame:
    keys = ["repeat", "seq"]
    return totals(batches(run, table, keys), keys, []).sort_values(keys)


def _later_half(
    run: Run, repeat: int, published: pd.DataFrame, known: pd.DataFrame
) -> pd.DataFrame:
    """Estimates, each with the next truth that was stored, which is what it had to predict."""
    later = published[published["seq"].between(published["seq"].max() / 2, known["seq"].max())]
    if later.empty:
        return later
    step = int(np.ceil(max(later["rows"].sum() / _MOST_ROWS, len(later) / _MOST_SLICES)))
    seqs = later["seq"].to_numpy()[::-step]
    following = known["seq"].searchsorted(seqs, side="right").clip(max=len(known) - 1)
    truth_at = dict(zip(seqs, known["seq"].to_numpy()[following], strict=True))
    own = pc.field("repeat") == repeat
    columns = [*_KEYS, "seq", "median", "safe_rate", "at_least", "flag"]
    rows = run.table("estimates", columns, own & pc.field("seq").isin(seqs) & pc.field("reachable"))
    truth = run.table("truth", None, own & pc.field("seq").isin(list(truth_at.values())))
    truth = truth.dropna(subset="pab").drop_duplicates(["seq", "src", "dst"])
    return rows.assign(seq=rows["seq"].map(truth_at)).merge(
        truth, on=["repeat", "seq", "src", "dst"]
    )


def _judge(rows: pd.DataFrame, lowest: float) -> pd.DataFrame:
    # A full link has a truth of zero, which no rate on the grid can match.
    truth = rows["pab"].clip(lower=lowest)
    rows = rows.assign(
        truth=rows["pab"],
        error=rows["median"] / truth - 1,
        safe_share=(rows["safe_rate"] / truth).where(rows["pab"] > lowest, 1.0),
        safe_rows=rows["safe_rate"] <= MOST_SAFE * truth,
        limiter=rows["flag"].isin(["shaped", "policed"]),
    )
    groups = rows.groupby(_KEYS, sort=False)
    paths = groups[["truth", "median", "error", "safe_share"]].median()
    shares = groups[["safe_rows", "at_least", "limiter"]].mean()
    close = paths["error"].abs() <= np.where(shares["limiter"] > 0.5, CLOSE_BEHIND_LIMITER, CLOSE)
    right, safe = close & (shares["at_least"] < 0.5), shares["safe_rows"] >= SAFE_ROWS
    return paths.assign(
        safe_rows=shares["safe_rows"],
        rows=groups.size(),
        right=right,
        safe=safe,
        right_and_safe=right & safe & (paths["safe_share"] >= LEAST_USEFUL),
    ).reset_index()
