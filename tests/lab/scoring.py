"""Judging a path's stored estimates against what its links were built to carry."""

import math
from dataclasses import dataclass

import numpy as np

from pabtool.lab.traces import CHANCE_BYTES, mean_rate
from pabtool.store.reader import Run

SAFE_MARGIN, SAFE_ROWS, LEAST_SAFE_SHARE = 1.02, 0.9, 0.75


def rows_of(run, src, dst):
    """The path's rows of `estimates`, with what users are not shown taken out."""
    rows = (run if isinstance(run, Run) else Run(run)).table("estimates")
    rows = rows[(rows["src"] == src) & (rows["dst"] == dst)]
    return rows.assign(
        median=rows["median"].where(rows["reachable"] & ~rows["at_least"]),
        safe_rate=rows["safe_rate"].where(rows["reachable"], 0).fillna(0),
    )


def since(rows, start):
    """The rows in force from `start` on: the later ones, and the one that stood then."""
    return rows.iloc[max(0, int((rows["time"] <= start).sum()) - 1) :]


@dataclass(frozen=True)
class Score:
    """`error` is that of the typical median. The others are shares of the rows."""

    median: float
    safe_rate: float
    error: float
    safe: float
    covered: float
    at_least: float
    flags: tuple[str, ...]
    verdict: str

    @property
    def good(self):
        return self.verdict == "right and safe"


def score(rows, spare, tolerance=0.1):
    """Right and safe: the median is within `tolerance`; `safe_rate` is at most 1.02 times the spare
    rate in 90% of the rows, and typically at least 75% of it; and no row reads "at least"."""
    exact = rows["median"].dropna()
    median = exact.median() if len(exact) else math.nan
    safe_rate, error = rows["safe_rate"].median(), median / spare - 1
    safe = (rows["safe_rate"] <= SAFE_MARGIN * spare).mean()
    faults = {
        "no estimate": rows.empty,
        "UNSAFE": safe < SAFE_ROWS,
        "at least": rows["at_least"].any(),
        "wrong": not abs(error) <= tolerance,
        "too cautious": not safe_rate >= LEAST_SAFE_SHARE * spare,
    }
    verdict = next((fault for fault, found in faults.items() if found), "right and safe")
    covered = (rows["lower"] <= spare) & ((spare <= rows["upper"]) | rows["at_least"])
    flags = tuple(sorted(set(rows["flag"].dropna())))
    return Score(
        median, safe_rate, error, safe, covered.mean(), rows["at_least"].mean(), flags, verdict
    )


def settled(rows, spare, tolerance=0.1):
    """The time from which every row is within `tolerance` and safe; NaN if the last is not."""
    good = ((rows["median"] / spare - 1).abs() <= tolerance) & (
        rows["safe_rate"] <= SAFE_MARGIN * spare
    )
    lasting = good[::-1].cummin()[::-1]
    return rows["time"][lasting].min() if lasting.any() else math.nan


def follow_trace(rows, trace, began, start, end):
    """At each half second from `start` to `end`, on a trace that `began` then: the error against
    its mean over the last 10 s, and whether a 2 s flow at `safe_rate` would get through."""
    errors, passes = [], []
    for time in np.arange(start, end, 0.5):
        row, at = since(rows, time).iloc[0], time - began
        recent = mean_rate(trace, max(0, at - 10), at)
        errors.append(row["median"] / recent - 1 if recent else math.nan)
        passes.append(row["safe_rate"] > 0 and carries(trace, at, row["safe_rate"]))
    return np.array(errors), np.array(passes)


def carries(trace, start, rate, seconds=2.0, queue=1000, step=0.01):
    """Whether 95% of a steady flow is out of the traced link by the time that it ends."""
    room, waiting, delivered = queue * CHANCE_BYTES * 8e-6, 0.0, 0.0
    for time in start + np.arange(0, seconds, step):
        waiting = min(waiting + rate * step, room)
        leaving = min(waiting, mean_rate(trace, time, time + step) * step)
        waiting, delivered = waiting - leaving, delivered + leaving
    return delivered >= 0.95 * rate * seconds
