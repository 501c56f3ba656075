"""What a live run's folder needs besides new rows: roll-ups, and deleting what is past `keep`."""

import math
import time as wall
from collections.abc import Callable
from pathlib import Path

import pyarrow.dataset as ds

from pabtool.store.parts import PartWriter
from pabtool.store.rollups import next_periods, rolled_until
from pabtool.store.scan import scan, table_extent
from pabtool.store.schema import ROLLUPS, TOPOLOGY_EVENTS

KEPT_LONGER = {3600.0: 14 * 86_400.0, 86_400.0: math.inf}
"""How long roll-ups outlive `keep`, by the seconds in their period."""
LASTING_EVENTS = (*TOPOLOGY_EVENTS, "rate_change")

# Estimates bear the time of their last measurement, and on a large mesh come minutes after it.
_SETTLING_SECONDS = 900.0
# Deleting rewrites the oldest part of each table, so it is done this many times in a `keep`.
_DELETIONS = 24
# Catching up on a long run goes in turns, between which new rows are stored.
_TURN_SECONDS = 1.0


class Upkeep:
    """`table` gives the writer of a table, and `announce` is told of each deletion before it."""

    def __init__(
        self,
        run: Path,
        keep: float | None,
        table: Callable[[str], PartWriter],
        announce: Callable[[float], None],
    ) -> None:
        self._run, self._keep, self._table, self._announce = run, keep, table, announce
        self._rolled: dict[str, float] = {}
        self._next_deletion = -math.inf

    def _rolled_until(self, table: str) -> float:
        if table not in self._rolled:
            self._rolled[table] = rolled_until(self._run, table)
        return self._rolled[table]

    def _complete_until(self, table: str, now: float) -> float:
        if table in ROLLUPS:
            return self._rolled_until(table)
        found = table_extent(self._run / table)
        return max(now - _SETTLING_SECONDS, -math.inf if found is None else found.last)

    def roll_up(self, now: float) -> None:
        """Sum up the periods that have ended, on the run's clock."""
        deadline = wall.monotonic() + _TURN_SECONDS
        for name, (source, seconds) in ROLLUPS.items():
            if self._rolled_until(name) + seconds > now:
                continue
            complete = self._complete_until(source, now)
            while self._rolled_until(name) < complete // seconds * seconds:
                rows, end = next_periods(self._run, name, self._rolled[name], complete)
                if len(rows):
                    self._table(name).append(rows)
                self._rolled[name] = end
                if wall.monotonic() > deadline:
                    break

    def delete(self, now: float) -> None:
        """Delete what is older than `keep`, if that is due. Estimates are rolled up first."""
        if self._keep is None or now < self._next_deletion:
            return
        cutoff = now - self._keep
        ends = (table_extent(self._run / name) for name in ("observations", "events"))
        if any(found is not None and found.first < cutoff for found in ends):
            self._announce(cutoff)
            names = sorted(folder.name for folder in self._run.iterdir() if _is_table(folder))
            by_seq = self._measured_before(cutoff)
            # Observations go last, as they tell which rows of tables without a time are old.
            for name in sorted(names, key=lambda name: name == "observations"):
                self._delete_from(name, cutoff, by_seq)
        self._next_deletion = now + self._keep / _DELETIONS

    def _measured_before(self, cutoff: float) -> ds.Expression:
        """The `repeat` and `seq` of measurements up to the last one before `cutoff`."""
        old, span = ds.field("time") < cutoff, (-math.inf, cutoff)
        for piece in scan(self._run / "observations", ["repeat", "seq"], old, span, backwards=True):
            repeat, seq = piece["repeat"][-1], piece["seq"][-1]
            same = (ds.field("repeat") == repeat) & (ds.field("seq") <= seq)
            return (ds.field("repeat") < repeat) | same
        return ds.scalar(False)

    def _delete_from(self, name: str, cutoff: float, by_seq: ds.Expression) -> None:
        if name in ROLLUPS:
            seconds = ROLLUPS[name].seconds
            cutoff -= seconds + KEPT_LONGER.get(seconds, 0.0)
        for rollup, (source, seconds) in ROLLUPS.items():
            if source == name:
                cutoff = min(cutoff, self._rolled_until(rollup))
                if cutoff > -math.inf:
                    # Whole periods go, so that a history has no gap between this and the roll-up.
                    cutoff = cutoff // seconds * seconds
        table = self._table(name)
        spared = ds.field("kind").isin(LASTING_EVENTS) if name == "events" else ds.scalar(False)
        if "time" in table.columns:
            table.delete(ds.field("time") < cutoff, spared)
        elif "seq" in table.columns:
            table.delete(by_seq, spared)


def _is_table(folder: Path) -> bool:
    return folder.name.isidentifier() and any(folder.glob("part-*-*.parquet"))
