"""A run's past: one path's estimates over time, and the events."""

import json
import math
from typing import Any

from pabtool.query.view import DIGITS
from pabtool.store.reader import Run
from pabtool.store.timeline import events_between, path_history

MOST_POINTS = 500
MOST_EVENTS = 200

_KINDS = ("rate_change", "route_change", "membership", "storing_paused", "resumed")


class History:
    """One path's stored estimates."""

    def __init__(self, run: Run, estimator: str, repeat: int, src: str, dst: str) -> None:
        self._run, self._estimator, self._repeat, self._ends = run, estimator, repeat, (src, dst)

    def points(
        self, since: float | None = None, until: float | None = None
    ) -> list[dict[str, Any]]:
        """At most MOST_POINTS, oldest first."""
        rows = path_history(
            self._run, *self._ends, since, until, self._estimator, self._repeat, MOST_POINTS
        )
        return [_point(row) for row in rows.to_pylist()]


def _point(row: dict[str, Any]) -> dict[str, Any]:
    state = "unreachable" if not row["reachable"] else "at_least" if row["at_least"] else "ok"
    unknown = {"ok": (), "at_least": ("p25", "median", "upper"), "unreachable": DIGITS}[state]
    point = {"seq": row["seq"], "time": row["time"], "seconds": row["seconds"], "state": state}
    for name, digits in DIGITS.items():
        known = name not in unknown and row[name] is not None and math.isfinite(row[name])
        point[name] = round(row[name], digits) if known else None
    return point


def events(
    run: Run,
    repeat: int,
    span: tuple[float | None, float | None],
    src: str | None = None,
    dst: str | None = None,
) -> list[dict[str, Any]]:
    """The latest MOST_EVENTS, oldest first. With a host, only the rate changes of its paths."""
    kinds = _KINDS if src is None and dst is None else _KINDS[:1]
    found: list[dict[str, Any]] = []
    for row in reversed(events_between(run, *span, kinds, repeat)):
        change = json.loads(row["data"]) if row["kind"] == "rate_change" else {}
        paths = [
            path
            for path in change.get("paths", ())
            if src in (None, path["src"]) and dst in (None, path["dst"])
        ]
        if paths or not change:
            event = {name: row[name] for name in ("time", "kind", "reason")}
            blame = {name: change.get(name) for name in ("link", "direction")}
            found.append(event | blame | {"paths": paths})
        if len(found) == MOST_EVENTS:
            break
    return found[::-1]
