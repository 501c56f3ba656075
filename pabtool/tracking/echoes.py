"""A few small packets on every pair in turn, which find a blocked pair that its links hide."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pabtool.arrays import Ints
from pabtool.records import Echo
from pabtool.settings import Settings
from pabtool.tracking.budget import Budget
from pabtool.tracking.happenings import hosts_back, path_turned
from pabtool.tracking.health import grown

if TYPE_CHECKING:
    from pabtool.tracking.loop import Tracker

BUDGET_SHARE = 0.08
"""At the default budget this reaches the 870 pairs of 30 hosts every 37 s at worst, which leaves
time to confirm a blocked pair within a minute."""
MISSES = 2
"""A pair is unreachable once this many echoes in a row are lost whole."""
ROUND_SECONDS = 2.0
# However few pairs there are. An echo then takes under 1% of the slowest link on the grid.
_SHORTEST_PERIOD = 8.0
# However large the budget is, as each pair costs the controller a row and a request.
_MOST_PAIRS_A_SECOND = 100
# Eight packets of 53 bytes each way at first, and then the mean of about the last 20 results.
_FIRST_COST, _COST_STEP = 848.0, 0.05


class Echoes:
    """Each round takes the pairs that have waited longest, and so a new host's come first.

    Of a large mesh, only the pairs that were probed or chosen take part.
    """

    def __init__(self, tracker: "Tracker", budget: Budget) -> None:
        self._tracker, self._network, self._budget = tracker, tracker.network, budget
        self._asked = np.zeros(0)
        self._next_round = -math.inf
        self._cost = _FIRST_COST
        self._credit = 0.0
        # A budget that is a share of each path names no rate for the mesh.
        self._rate = (Settings() if tracker.settings.budget_share else tracker.settings).budget_rate

    def start(self) -> None:
        """Begin a round, if one is due."""
        now = self._network.now()
        if now < self._next_round or not self._network.echoing:
            return
        self._next_round = now + ROUND_SECONDS
        if len(paths := self._choose(now)):
            self._asked[paths] = now
            self._network.start_echoes(paths)

    def _choose(self, now: float) -> Ints:
        tracker, topology = self._tracker, self._tracker.topology
        if len(self._asked) < len(topology.paths):
            self._asked = grown(self._asked, len(topology.paths), -np.inf)
        paths = tracker.evidence.held if topology.large else tracker.panel.paths
        paths = paths[topology.active[paths] & ~tracker.excluded[paths]]
        paths = paths[self._asked[paths] <= now - _SHORTEST_PERIOD]
        pairs = min(BUDGET_SHARE * self._rate * 125_000 / max(self._cost, 1), _MOST_PAIRS_A_SECOND)
        self._credit = self._credit % 1 + pairs * ROUND_SECONDS
        # The two directions of a pair share their packets if they go in the same round.
        low, high = np.sort(topology.path_hosts[paths], axis=1).T
        return paths[np.lexsort((high, low, self._asked[paths]))[: int(self._credit)]]

    def take(self) -> None:
        """Take in the results that have come."""
        for echo in self._network.echoes():
            # A run before this one may have asked for it.
            if echo.path < len(self._asked):
                self._take(echo)

    def _take(self, echo: Echo) -> None:
        tracker = self._tracker
        where = tracker.topology, tracker.health, echo.path
        silent = tracker.evidence.misses(echo.path) >= MISSES
        tracker.hear(echo)
        self._budget.spend(echo.bytes, self._network.now())
        self._cost += _COST_STEP * (echo.bytes - self._cost)
        misses = tracker.evidence.misses(echo.path)
        if misses >= MISSES and not tracker.stop.is_set():
            reason = f"no packet of {MISSES} echoes in a row arrived"
            tracker.tell(path_turned(*where, True, reason))
        elif misses:
            self._asked[echo.path] = -np.inf  # Ask again at once, to make sure.
        elif echo.arrived and echo.time > tracker.backoff.failed_at(echo.path):
            # Where echoes pass and probes do not, only a probe can show that the path is back.
            events = [*path_turned(*where, False, "carries packets again")] if silent else []
            if events := [*hosts_back(*where), *events]:
                tracker.backoff.succeeded(echo.path)
                tracker.tell(events)
