"""A snapshot as it looks now: how old each estimate is, and whether it can be trusted."""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from pabtool.arrays import Bools, Floats, Ints
from pabtool.query.answers import PATH_STATES, PathEstimate, Status
from pabtool.query.columns import RATES, Columns, columns, derived_success, find_rows
from pabtool.query.links import Links
from pabtool.store.snapshot import NodeHealth, Snapshot

# A running tracker rewrites its snapshot about every second.
STALLED_AFTER = 30.0
LEAST_MAX_AGE = 300.0
# A spare-rate probe loads its path for about a quarter of a second, and other traffic takes up to
# half of the budget: two probes cost this many seconds of the path's capacity.
_TWO_PROBES = 1.0

DIGITS = dict.fromkeys((*RATES, "capacity"), 3) | {
    "verified_bytes": 0,
    "bucket_bytes": 0,
    "rtt": 6,
    "jitter": 6,
    "loss": 5,
}
"""The numbers of a path, and the decimals that documents give of each."""


def rounded(values: Floats, known: Bools, digits: int = 3) -> list[float | None]:
    """Numbers for JSON, which has no NaN."""
    pairs = zip(values.round(digits).tolist(), (known & np.isfinite(values)).tolist(), strict=True)
    return [value if keep else None for value, keep in pairs]


class View:
    """Estimates older than `max_age` seconds are stale; with infinity, none is.

    `links` are those of an earlier view of the same snapshot, which have their indexes built.
    """

    def __init__(
        self, snapshot: Snapshot, max_age: float | None = None, links: Links | None = None
    ) -> None:
        self.snapshot = snapshot
        progress = snapshot.progress
        self.updated_ago = max(0.0, time.time() - progress.written)
        self.now = progress.time + (self.updated_ago if progress.clock == "live" else 0.0)
        self.stalled = progress.running and self.updated_ago > STALLED_AFTER
        self._abandoned = self.stalled and max_age != math.inf
        beliefs = snapshot.link_beliefs
        self.links = None if beliefs is None else links or Links(snapshot, beliefs)
        self.max_age = self._default_max_age() if max_age is None else max_age

    def _default_max_age(self) -> float:
        """Long enough for the budget to reach every stored path twice."""
        progress = self.snapshot.progress
        if progress.clock != "live":
            return math.inf
        if progress.budget_share is not None:
            return max(LEAST_MAX_AGE, float(round(_TWO_PROBES / progress.budget_share)))
        megabits = progress.probe_bytes * 8e-6 / max(1, progress.seq + progress.failures)
        one_round = len(self.listed_rows) * megabits / progress.budget
        return max(LEAST_MAX_AGE, float(round(2 * one_round)))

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
            budget=progress.budget if math.isfinite(progress.budget) else None,
            min_rate=float(self.snapshot.rates[0]),
            max_rate=float(self.snapshot.rates[-1]),
            question=progress.question,
            budget_share=progress.budget_share,
            notes=list(self.snapshot.notes),
        )

    @cached_property
    def _retired(self) -> Bools:
        marked = ~self.snapshot.topology.active
        if self.snapshot.retired is not None:
            marked[self.snapshot.retired] = True
        return marked

    @cached_property
    def listed(self) -> Ints:
        """The positions of the paths that the deployment has."""
        return np.flatnonzero(~self._retired)

    @cached_property
    def listed_rows(self) -> Ints:
        """Of those, the ones that the snapshot stores: all, unless the mesh is very large."""
        held = self.snapshot.held
        return self.listed if held is None else held[~self._retired[held]]

    @cached_property
    def hosts(self) -> Ints:
        """The positions of the hosts that the deployment has."""
        topology = self.snapshot.topology
        if not self._retired.any():
            return np.arange(len(topology.hosts))
        return np.flatnonzero(np.bincount(topology.path_hosts[self.listed].ravel()))

    @cached_property
    def nodes(self) -> list[NodeHealth]:
        names = self.snapshot.topology.hosts
        gone = set(names) - {names[host] for host in self.hosts.tolist()}
        return [node for node in self.snapshot.nodes if node.host not in gone]

    def select(self, src: str | None = None, dst: str | None = None) -> Ints:
        """The listed paths from `src` and to `dst`."""
        topology, chosen = self.snapshot.topology, ~self._retired
        for side, host in enumerate((src, dst)):
            if host is not None:
                chosen &= topology.path_hosts[:, side] == topology.hosts.index(host)
        return np.flatnonzero(chosen)

    def ends(self, paths: Ints) -> list[tuple[str, str]]:
        topology = self.snapshot.topology
        return [
            (topology.hosts[a], topology.hosts[b]) for a, b in topology.path_hosts[paths].tolist()
        ]

    def table(self, paths: Ints) -> Columns:
        """`columns`, with each path's `age` and `state`, and whether it is `stale` or `usable`.

        A usable path has an estimate, however old.
        """
        table = columns(self.snapshot, self.links, paths)
        retired = self._retired[paths]
        table["reachable"] &= ~retired
        # Other paths can keep a path's links fresh, but cannot show that it still passes packets.
        informed, heard = table["informed"], table["heard"]
        table["age"] = np.maximum(self.now - np.where(heard < informed, heard, informed), 0.0)
        table["usable"] = table["reachable"] & ~np.isnan(informed)
        table["stale"] = (table["age"] > self.max_age) | self._abandoned
        unheard = np.isnan(heard) & (self.snapshot.vitals is not None)
        caveats = {"untraced": table["untraced"], "unseen": table["unseen"], "unheard": unheard}
        table["caveat"] = _first(caveats, "")
        states = {
            "retired": retired,
            "unreachable": ~table["reachable"],
            "unmeasured": ~table["usable"],
            "unconfirmed": table["unseen"] | unheard,
            "stale": table["stale"],
            "at_least": table["at_least"],
        }
        return table | {"state": _first(states, "ok")}

    @cached_property
    def stored(self) -> Columns:
        """The table of `listed_rows`."""
        return self.table(self.listed_rows)

    def counts(self) -> dict[str, int]:
        """How many of `listed_rows` are in each state."""
        states = self.stored["state"]
        return {s: int(np.count_nonzero(states == s)) for s in PATH_STATES if s != "retired"}

    def describe(self, paths: Ints) -> list[PathEstimate]:
        table = self.table(paths)
        working, at_least = table["reachable"], table["at_least"] & table["reachable"]
        inside = dict.fromkeys(("p25", "median", "upper"), working & ~at_least)
        fields: dict[str, list[Any]] = {
            name: rounded(table[name], inside.get(name, working), digits)
            for name, digits in DIGITS.items()
        }
        for name, applies in (("bound", at_least), ("caveat", table["usable"])):
            fields[name] = [word or None for word in np.where(applies, table[name], "").tolist()]
        fields |= {
            "state": table["state"].tolist(),
            "at_least": at_least.tolist(),
            "age": rounded(table["age"], ~np.isnan(table["age"])),
            "flag": [self.snapshot.flags.get(path) for path in paths.tolist()],
            "derived": table["derived"].tolist(),
        }
        return [
            PathEstimate(src, dst, **dict(zip(fields, values, strict=True)))
            for (src, dst), *values in zip(self.ends(paths), *fields.values(), strict=True)
        ]

    def estimate(self, path: int) -> PathEstimate:
        return self.describe(np.array([path]))[0]

    def slowest(self, count: int) -> Ints:
        """So many of `listed_rows`: unreachable ones first, then by their safe rate.

        The unreachable ones leave half of the places to others.
        """
        table = self.stored
        rates = np.where(table["unseen"], table["lower"], table["safe_rate"])
        order = np.where(table["usable"], rates, np.where(table["reachable"], np.inf, -1))
        order[np.flatnonzero(order < 0)[(count + 1) // 2 :]] = np.finfo(float).max
        return self.listed_rows[np.argsort(order, kind="stable")[:count]]

    @cached_property
    def _everything(self) -> Columns:
        return self.table(np.arange(len(self._retired)))

    @property
    def ages(self) -> Floats:
        """(paths,): seconds since each estimate was last informed; NaN for never."""
        return self._everything["age"]

    @property
    def usable(self) -> Bools:
        return self._everything["usable"]

    @property
    def stale(self) -> Bools:
        return self._everything["stale"]

    @cached_property
    def estimates(self) -> list[PathEstimate]:
        """Every path that the run has had, in the topology's order."""
        return self.describe(np.arange(len(self._retired)))

    def probability(self, path: int, rate: float) -> float:
        """Pr(a flow at `rate` succeeds); 0 where nothing vouches for it, as above the range."""
        snapshot, paths = self.snapshot, np.array([path])
        table, (rows, stored) = self.table(paths), find_rows(snapshot, paths)
        if not table["reachable"][0] or table["unseen"][0]:
            return 0.0
        if stored[0]:
            chance = float(np.interp(rate, snapshot.rates, snapshot.success[rows[0]], right=0.0))
        else:
            chance = derived_success(snapshot, self.links, path, rate) if self.links else 0.0
        return round(chance, 4)


def _first(cases: dict[str, Bools], otherwise: str) -> np.ndarray:
    """For each path, the name of the first case that applies."""
    places = np.select(list(cases.values()), range(len(cases)), len(cases))
    return np.array([*cases, otherwise])[places]
