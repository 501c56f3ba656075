"""Notices that paths have changed their rate, and names the link most likely to blame."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import InferredLink
from pabtool.topology.model import Topology
from pabtool.tracking.recorder import Event

# These four are choices of what deserves a person's attention, not fitted values.
STEP = 4 / 3
"""A rate has changed when it is this many times higher or lower: a fall by a quarter."""
HOLD_SECONDS = 20.0
"""It must have stayed there for this long."""
QUIET_SECONDS = 300.0
"""A link has one event in this time at most. A later change waits, and is told if it lasts."""
# An estimate is sure enough to compare once its interval's ends are no further apart than this.
_WIDEST = 2.0

_LISTED_PATHS = 1000
_UNEXPLAINED = ""


class RateWatch:
    """Compares each publication with the rate that each path was last known to have."""

    def __init__(self) -> None:
        self._level: Floats = np.empty(0)
        self._only_bound: Bools = np.empty(0, bool)
        # +1 or -1 while a path is above or below its level, and since when.
        self._side: Floats = np.empty(0)
        self._since: Floats = np.empty(0)
        # For each link, its last event's time, side and rate.
        self._told: dict[str, tuple[float, float, float]] = {}

    def after_publication(
        self,
        topology: Topology,
        estimates: Estimates,
        usable: Bools,
        time: float,
        inferred: Sequence[InferredLink] = (),
    ) -> list[Event]:
        """`usable` marks the paths whose estimates are current. One link gives one event."""
        self._grow(len(usable))
        rate = np.where(estimates.at_least, estimates.lower, estimates.median)
        side = self._sides(estimates, rate, usable)
        self._since = np.where(side == self._side, self._since, time)
        self._side = side
        held = (side != 0) & (time - self._since >= HOLD_SECONDS)
        # A first rate is no change, and neither is a rate above what was only a lower bound.
        learned = np.isnan(self._level) | (self._only_bound & (side > 0))
        settled, events = held & learned, []
        self._told = {k: told for k, told in self._told.items() if time < told[0] + QUIET_SECONDS}
        for sign in (-1.0, 1.0):
            moved = (side == sign) & ~learned
            if not (moved & held).any():
                continue
            # The rates while the link was slow: no path over it can have been much faster.
            slow = np.where(usable, estimates.lower, 0) if sign < 0 else np.nan_to_num(self._level)
            limit = (rate if sign < 0 else self._level) * STEP
            for link, paths in _blame(topology, inferred, moved, slow, limit):
                if not held[paths].any():
                    continue
                after = float(np.median(rate[paths]))
                if link not in self._told:
                    events.append(_event(topology, link, paths, self._level[paths], rate[paths]))
                    self._told[link] = (time, sign, after)
                _, told_sign, told_rate = self._told[link]
                # Paths that show the same change late belong to the event that was told.
                settled[paths] |= sign == told_sign and (after / told_rate) ** sign < STEP
        self._level[settled] = rate[settled]
        self._only_bound[settled] = estimates.at_least[settled]
        self._side[settled] = 0
        return events

    def _grow(self, paths: int) -> None:
        more = (0, paths - len(self._level))
        self._level = np.pad(self._level, more, constant_values=np.nan)
        self._only_bound, self._side = np.pad(self._only_bound, more), np.pad(self._side, more)
        self._since = np.pad(self._since, more)

    def _sides(self, found: Estimates, rate: Floats, usable: Bools) -> Floats:
        """A path is on one side of its level if the whole interval is, and the median far so."""
        sure = found.at_least | (found.upper <= _WIDEST * found.lower)
        above = (found.lower > self._level) & (rate > self._level * STEP)
        below = (found.upper < self._level) & (rate < self._level / STEP) & ~found.at_least
        first = np.isnan(self._level) & sure
        return np.where(usable, (above | first).astype(float) - below, 0.0)

    def checkpoint(self) -> dict[str, np.ndarray]:
        return {
            "level": self._level.copy(),
            "only_bound": self._only_bound.copy(),
            "side": self._side.copy(),
            "since": self._since.copy(),
            "told_links": np.array(list(self._told), str),
            "told": np.array(list(self._told.values()), float),
        }

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self._level, self._only_bound, self._side, self._since = (
            checkpoint[name].copy() for name in ("level", "only_bound", "side", "since")
        )
        told = map(tuple, checkpoint["told"].tolist())
        self._told = dict(zip(checkpoint["told_links"].tolist(), told, strict=True))


def _blame(
    topology: Topology, inferred: Sequence[InferredLink], moved: Bools, slow: Floats, limit: Floats
) -> Iterator[tuple[str, Ints]]:
    """Few links that explain the `moved` paths, each with its own, and then those that none does.

    A link explains a path only if the `slow` rates of all that cross it are within its `limit`.
    Of links that explain equally many, the one that the fewest other paths cross is likeliest.
    """
    crossed = np.unique(topology.padded_links[moved])
    crossing = {
        topology.links[link]: topology.link_paths[link]
        for link in crossed[crossed < len(topology.links)].tolist()
    }
    for link in inferred:
        ends = ((src, dst) for src in link.sources for dst in link.destinations)
        crossing[link.name] = np.array(
            [topology.positions[pair] for pair in ends if pair in topology.positions], int
        )
    explains = {}
    for name, paths in crossing.items():
        fits = moved[paths] & (slow[paths].max(initial=0) <= limit[paths])
        explains[name] = set(paths[fits].tolist())
    left = set(np.flatnonzero(moved).tolist())
    while left:
        best = max(explains, key=lambda name: (len(explains[name] & left), -len(crossing[name])))
        if not (own := explains[best] & left):
            best, own = _UNEXPLAINED, left
        yield best, np.array(sorted(own))
        left = left - own


def _event(topology: Topology, link: str, paths: Ints, before: Floats, after: Floats) -> Event:
    routes = [topology.paths[path] for path in paths[:_LISTED_PATHS].tolist()]
    fell = bool(after[0] < before[0])
    subject = "the rate" if len(paths) == 1 else f"{len(paths)} paths"
    reason = (
        f"{subject} {'fell' if fell else 'rose'} from about {_rounded(np.median(before)):g} to "
        f"{_rounded(np.median(after)):g} Mbit/s; "
        + (f"the likeliest cause is the link {link}" if link else "no known link explains it")
    )
    listed = [
        {"src": route.src, "dst": route.dst, "before": _rounded(old), "after": _rounded(new)}
        for route, old, new in zip(routes, before, after, strict=False)
    ]
    data = {"link": link or None, "direction": "down" if fell else "up", "count": len(paths)}
    src, dst = (routes[0].src, routes[0].dst) if len(paths) == 1 else (None, None)
    return Event("rate_change", reason, src, dst, data=json.dumps(data | {"paths": listed}))


def _rounded(rate: float | np.floating) -> float:
    return float(f"{rate:.3g}")
