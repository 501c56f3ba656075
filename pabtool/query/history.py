"""One path's estimates over time, in bounded memory however long the run."""

from typing import Any

import pyarrow.compute as pc

from pabtool.store.reader import Run

MOST_POINTS = 500

_RATES = ("lower", "p25", "median", "upper", "safe_rate")
_COLUMNS = ["seq", "time", *_RATES, "at_least", "reachable"]


class History:
    """Keeps every `stride`-th row and the last one, and reads each row of the table only once."""

    def __init__(self, run: Run, estimator: str, repeat: int, src: str, dst: str) -> None:
        self._run = run
        self._rows = (
            (pc.field("estimator") == estimator)
            & (pc.field("repeat") == repeat)
            & (pc.field("src") == src)
            & (pc.field("dst") == dst)
        )
        self._kept: list[dict[str, Any]] = []
        self._last: dict[str, Any] = {"seq": -1}
        self._count = 0
        self._stride = 1

    def points(self) -> list[dict[str, Any]]:
        """At most MOST_POINTS, oldest first."""
        new = self._rows & (pc.field("seq") > self._last["seq"])
        for piece in self._run.pieces("estimates", _COLUMNS, new):
            for row in piece.to_pylist():
                self._add(row)
        tail = [self._last] if (self._count - 1) % self._stride else []
        return [_point(row) for row in self._kept + tail]

    def _add(self, row: dict[str, Any]) -> None:
        if self._count % self._stride == 0:
            self._kept.append(row)
        self._count += 1
        self._last = row
        if len(self._kept) >= MOST_POINTS:
            self._kept = self._kept[::2]
            self._stride *= 2


def _point(row: dict[str, Any]) -> dict[str, Any]:
    state = "unreachable" if not row["reachable"] else "at_least" if row["at_least"] else "ok"
    known = {"ok": _RATES, "at_least": ("lower", "safe_rate"), "unreachable": ()}[state]
    rates = {name: round(row[name], 3) if name in known else None for name in _RATES}
    return {"seq": row["seq"], "time": row["time"], "state": state, **rates}
