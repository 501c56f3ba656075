"""Starts the sampler's probes as hosts, links and the budget come free."""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from pabtool.arrays import Bools
from pabtool.records import Probe
from pabtool.tracking.budget import Budget
from pabtool.tracking.flights import Flight, Flights

if TYPE_CHECKING:
    from pabtool.tracking.loop import Tracker

NAP_SECONDS = 0.2
"""The longest that the loop waits at a time, so that it notices `stop` and serves its watchers."""
# A sampler that has nothing to send is asked again after a pause that doubles between these.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05


class Dispatcher:
    """`slots` is how many probes may be under way at once."""

    def __init__(self, tracker: "Tracker", flights: Flights, budget: Budget) -> None:
        self._tracker, self._flights, self._budget = tracker, flights, budget
        self._network = tracker.network
        self._pause, self._seq = _FIRST_PAUSE, 0

    @property
    def slots(self) -> int:
        possible = max(1, len(self._tracker.topology.hosts) // 2)
        return min(self._tracker.settings.concurrency, self._network.max_concurrent, possible)

    def owed(self) -> float:
        """How long to wait for the budget now; 0 if it has room."""
        owed = self._budget.wait(self._network.now()) if self._network.metered else 0.0
        # The floor lets a simulated clock get past a wait that is below its precision.
        return owed and min(max(owed, 1e-6), NAP_SECONDS)

    def dispatch(self, most: float) -> float:
        """Start probes until `most` are under way. Returns how long it is worth waiting then."""
        tracker, flights = self._tracker, self._flights
        if tracker.seq != self._seq:
            self._pause, self._seq = _FIRST_PAUSE, tracker.seq
        while len(flights) + len(flights.landed) < min(most, self.slots):
            if owed := self.owed():
                return owed
            if not (offers := self._offers()):
                return _LONGEST_PAUSE
            if (probe := next(filter(None, map(self._ask_sampler, offers)), None)) is None:
                pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
                return pause
            self._pause = _FIRST_PAUSE
            self._budget.spend(probe.bytes, self._network.now())
            tracker.wanted.sent(probe.path)
            flights.add(Flight(probe, not tracker.reachable[probe.path], tracker.seq))
        return NAP_SECONDS

    def _offers(self) -> list[Bools]:
        """A sampler has no reason to pick a lost path, so it is offered those first, alone.

        The same goes for the paths that were asked about.
        """
        backoff, now, included = self._tracker.backoff, self._network.now(), ~self._tracker.excluded
        offers = [backoff.usable(now) & included]
        idle = not offers[0].any()
        if (wanted := self._tracker.wanted.among(offers[0], now)) is not None:
            offers.insert(0, wanted)
        if (idle or not self._flights.retrying) and (
            lost := backoff.retries(now, idle)
        ) is not None:
            offers.insert(0, lost & included)
        free = self._flights.free(reduce(np.logical_or, offers), self.slots)
        return [allowed for paths in offers if (allowed := paths & free).any()]

    def _ask_sampler(self, allowed: Bools) -> Probe | None:
        tracker = self._tracker
        with tracker.panel.guard("sampler", tracker.sampler.name):
            lead = tracker.estimators[tracker.panel.lead]
            probe = tracker.sampler.choose(lead, allowed.copy(), tracker.now())
            if probe is None:
                return None
            if not (allowed[probe.path] and 0 < probe.low <= probe.high and probe.kind != "test"):
                raise ValueError(f"it must choose an allowed path and rising rates, not {probe}")
        return probe
