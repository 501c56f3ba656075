"""The estimates themselves: the latest of every path, and one path's over time."""

import pandas as pd
import pyarrow.compute as pc

from pab_analysis.source import RunLike, batches, highest, in_order, open_run, totals
from pabtool.store.reader import Run

_RATES = ["lower", "p25", "median", "upper", "safe_rate"]


def last_repeat(run: RunLike) -> int:
    """The last repeat that has estimates."""
    return highest(run, "estimates", "repeat")


def latest_estimates(run: RunLike, repeat: int | None = None) -> pd.DataFrame:
    """Each estimator's last rows of the `estimates` table, in `repeat` or else the last one."""
    run = open_run(run)
    where = pc.field("repeat") == (last_repeat(run) if repeat is None else repeat)
    last = pc.scalar(False)
    for name in run.manifest["estimators"]:
        own = pc.field("estimator") == name
        last |= own & (pc.field("seq") == highest(run, "estimates", "seq", where & own))
    rows = run.table("estimates", filter=where & last)
    # Estimates are published again when hosts change, though nothing was measured in between.
    return in_order(
        rows.drop_duplicates(["estimator", "src", "dst"], keep="last"), run, ["estimator"]
    )


def most_probed_path(run: RunLike) -> tuple[str, str]:
    run = open_run(run)
    counts = totals(batches(run, "probes", ["src", "dst"], pc.field("ok")), ["src", "dst"], [])
    best = counts.loc[counts["rows"].idxmax()] if len(counts) else run.topology.paths[0]
    return best.src, best.dst


def path_history(
    run: RunLike, src: str, dst: str, repeat: int | None = None, points: int = 2000
) -> pd.DataFrame:
    """A row per estimator and `seq`: the interval and the selectors of one path.

    A longer history is averaged down to at most `points` rows an estimator. `at_least` and
    `reachable` then say what held for most of each stretch.
    """
    flags = ["at_least", "reachable"]
    where = _path_filter(open_run(run), src, dst, repeat)
    rows = _thinned(run, "estimates", ["estimator"], ["time", *_RATES, *flags], where, points)
    return rows.assign(**{flag: rows[flag] >= 0.5 for flag in flags})


def path_truth(
    run: RunLike, src: str, dst: str, repeat: int | None = None, points: int = 2000
) -> pd.DataFrame:
    """`seq` and `pab` of one path where it is known, averaged down to at most `points` rows."""
    where = _path_filter(open_run(run), src, dst, repeat) & pc.field("pab").is_valid()
    return _thinned(run, "truth", [], ["pab"], where & ~pc.field("pab").is_nan(), points)


def _path_filter(run: Run, src: str, dst: str, repeat: int | None) -> pc.Expression:
    run.latest_topology.index(src, dst)
    repeat = last_repeat(run) if repeat is None else repeat
    return (pc.field("repeat") == repeat) & (pc.field("src") == src) & (pc.field("dst") == dst)


def _thinned(
    run: RunLike, table: str, keys: list[str], columns: list[str], where: pc.Expression, points: int
) -> pd.DataFrame:
    length, columns = highest(run, table, "seq", where) // points + 1, ["seq", *columns]
    parts = batches(run, table, [*keys, *columns], where)
    sums = totals((p.assign(span=p["seq"] // length) for p in parts), [*keys, "span"], columns)
    sums[columns] = sums[columns].div(sums["rows"], axis=0)
    return in_order(sums, run, [*keys, "seq"])[[*keys, *columns]]
