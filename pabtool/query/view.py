"""A snapshot as it looks now: how old each estimate is, and whether it can be trusted."""

import math
import time
from functools import cached_property

import numpy as np

from pabtool.arrays import Bools, Floats
from pabtool.query.answers import PathEstimate, Status
from pabtool.store.snapshot import Snapshot

# A running tracker rewrites its snapshot about every second.
STALLED_AFTER = 30.0
LEAST_MAX_AGE = 300.0


def rounded(values: Floats, known: Bools) -> list[float | None]:
    """Numbers for JSON, which has no NaN."""
    pairs = zip(values.round(3).tolist(), (known & np.isfinite(values)).tolist(), strict=True)
    return [value if keep else None for value, keep in pairs]


class View:
    """Estimates older than `max_age` seconds are stale; with infinity, none is."""

    def __init__(self, snapshot: Snapshot, max_age: float | None = None) -> None:
        self.snapshot = snapshot
        progress = snapshot.progress
        self.updated_ago = max(0.0, time.time() - progress.written)
        self.now = progress.time + (self.updated_ago if progress.clock == "live" else 0.0)
        self.stalled = progress.running and self.updated_ago > STALLED_AFTER
        self._abandoned = self.stalled and max_age != math.inf
        self.max_age = self._default_max_age() if max_age is None else max_age

    def _default_max_age(self) -> float:
        """Long enough for the budget to reach every path twice."""
        progress = self.snapshot.progress
        if progress.clock != "live":
            return math.inf
        megabits = progress.probe_bytes * 8e-6 / max(1, progress.seq + progress.failures)
        one_round = len(self.snapshot.topology.paths) * megabits / progress.budget
        return max(LEAST_MAX_AGE, float(round(2 * one_round)))

    @cached_property
    def ages(self) -> Floats:
        """(paths,): seconds since each estimate was last informed; NaN for never."""
        snapshot = self.snapshot
        # An estimator without links learns nothing from probes of other paths.
        informed = snapshot.measured if snapshot.link_beliefs is None else snapshot.informed
        return np.maximum(self.now - informed, 0.0)

    @cached_property
    def usable(self) -> Bools:
        """The paths that have an estimate, however old."""
        return self.snapshot.reachable & ~np.isnan(self.ages)

    @cached_property
    def stale(self) -> Bools:
        return (self.ages > self.max_age) | self._abandoned

    @cached_property
    def status(self) -> Status:
        progress = self.snapshot.progress
        probing = progress.running and not self.stalled
        return Status(
            state="running" if probing else "stalled" if self.stalled else "finished",
            clock=progress.clock,
            estimator=progress.estimator,
            repeat=progress.repeat,
            measurements=progress.seq,
            failures=progress.failures,
            time=self.now,
            updated_ago=round(self.updated_ago, 3),
            max_age=self.max_age if math.isfinite(self.max_age) else None,
            probe_bytes=progress.probe_bytes,
            probe_rate=progress.probe_rate if probing else 0.0,
            budget=progress.budget,
            min_rate=float(self.snapshot.rates[0]),
            max_rate=float(self.snapshot.rates[-1]),
        )

    @cached_property
    def estimates(self) -> list[PathEstimate]:
        """Every path, in the topology's order."""
        snapshot, values = self.snapshot, self.snapshot.estimates
        reachable = snapshot.reachable
        exact = reachable & ~values.at_least
        states = np.select(
            [~reachable, np.isnan(self.ages), self.stale, values.at_least],
            ["unreachable", "unmeasured", "stale", "at_least"],
            "ok",
        )
        columns = {
            "state": states.tolist(),
            "at_least": (values.at_least & reachable).tolist(),
            "lower": rounded(values.lower, reachable),
            "p25": rounded(values.p25, exact),
            "median": rounded(values.median, exact),
            "upper": rounded(values.upper, exact),
            "safe_rate": rounded(values.safe_rate, reachable),
            "age": rounded(self.ages, ~np.isnan(self.ages)),
        }
        return [
            PathEstimate(
                src=route.src,
                dst=route.dst,
                flag=snapshot.flags.get(path),
                **{name: column[path] for name, column in columns.items()},
            )
            for path, route in enumerate(snapshot.topology.paths)
        ]

    def probability(self, path: int, rate: float) -> float:
        """Pr(a flow at `rate` succeeds); 0 above the range, where nothing vouches for it."""
        snapshot = self.snapshot
        if not snapshot.reachable[path]:
            return 0.0
        return round(float(np.interp(rate, snapshot.rates, snapshot.success[path], right=0.0)), 4)
