"""The tracking loop on a network: choose probes, send them within the budget, take them in."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pabtool.arrays import Bools, Floats
from pabtool.errors import PabError
from pabtool.inference.sampling import steady_flow
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, Probe
from pabtool.store.sink import Sink
from pabtool.topology.model import Topology
from pabtool.tracking.budget import Budget
from pabtool.tracking.dispatch import NAP_SECONDS, Dispatcher
from pabtool.tracking.echoes import Echoes
from pabtool.tracking.flights import Flight, Flights, Landing
from pabtool.tracking.happenings import after_failure, hosts_back, path_turned, topology_event
from pabtool.tracking.health import Backoff, grown
from pabtool.tracking.packing import Arrays, filed, plugin_state, restore_plugin, under
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event
from pabtool.tracking.wanted import Wanted

FIRST_PATIENCE_SECONDS = 10.0
"""A run ends with an error if nothing but failures comes back for this long from its start."""
PATIENCE_SECONDS = 300.0
"""The same later on, for a run that waits for a number of measurements."""

# After `stop`, probes under way get this long to end.
_LAST_CALL_SECONDS = 1.0
# A test flow for the spare rate lasts a second, or as long as these bytes do.
_TEST_SECONDS, _TEST_BYTES = 1.0, 32e6


class _Stopped(BaseException):
    """Unwinds a wait, also through a validator, once `stop` is set."""


class Tracker(Pipeline):
    """Tracks every path of `network`, but probes none of those marked in `excluded`.

    Setting `stop`, from a signal handler or another thread, makes `run` return. `topology` is the
    one that the run's folder was made with, if the routes may have changed since. With infinite
    `patience` a run never gives up.
    """

    def __init__(
        self,
        network: Network,
        plan: Plan,
        sink: Sink | None = None,
        repeat: int = 0,
        *,
        topology: Topology | None = None,
    ) -> None:
        self.network = network
        self.excluded: Bools = np.zeros(0, bool)
        self.wanted = Wanted()
        savings = plan.settings.verify_bytes if plan.settings.question == "spare" else 0.0
        self._budget = Budget(plan.settings.budget_rate, network.now(), savings)
        super().__init__(topology or network.topology, plan, sink, repeat)
        self.clock, self.echoed = network.clock, network.echoing
        self.watches_rates |= network.clock == "live"
        self.stop = threading.Event()
        self.patience = PATIENCE_SECONDS
        self._echoes = Echoes(self, self._budget)
        self._truth: Floats | None = None
        self._traced = network.now()
        self._routes_checked = self._worked = False
        self._trouble: tuple[float, str] | None = None
        # Malformed beliefs would otherwise look like the sampler's fault.
        with self.panel.guard("estimator", self.panel.lead):
            self.estimate(paths=self.panel.paths[:2])

    def _begin(self, topology: Topology) -> None:
        super()._begin(topology)
        self.excluded = grown(self.excluded, len(topology.paths), False)
        self.backoff = Backoff(topology, self.health)
        self._flights = Flights(self.network, topology)
        self._dispatcher = Dispatcher(self, self._flights, self._budget)
        self._start_sampler()

    def _start_sampler(self) -> None:
        plan, name = self.plan, self.plan.sampler(self.panel.lead)
        self.sampler = plan.registry.sampler(
            name, self.topology, plan.settings, plan.seed, self.repeat
        )

    def now(self) -> float:
        return max(self.network.now(), self.time)

    def probe_rate(self) -> float:
        return self._budget.recent_rate(self.network.now())

    def notes(self) -> Sequence[str]:
        with self.panel.guard("sampler", self.sampler.name):
            advice = self.sampler.notes()
        return (*self.network.notes(), *advice)

    def record_truth(self, pab: ArrayLike) -> None:
        """Each path's PAB from now on (NaN: unknown), where the network cannot tell it."""
        self._truth = np.array(pab, float)

    def run(
        self,
        measurements: int | None = None,
        duration: float | None = None,
        until: Callable[[], bool] | None = None,
    ) -> None:
        """Go on until `seq` reaches `measurements`, `duration` has passed, or `stop` is set.

        `until` is asked between results, and ends the run by returning True.
        """
        total = math.inf if measurements is None else measurements
        end = math.inf if duration is None else self.network.now() + duration
        self.planned, self._trouble = self.planned or measurements, None
        while self.seq < total and self.network.now() < end and not self.stop.is_set():
            if until is not None and until():
                break
            self._turn(total - self.seq)
            self._check_patience(self.patience if total < math.inf else math.inf)
        self.drain()
        if self._trouble and not self._worked and not self.stop.is_set():
            self._check_patience(-math.inf)

    def step(self, most: int | None = None) -> list[Measurement]:
        """Send up to `most` probes and wait for them all; or wait a moment, if none can go now."""
        return self._turn(most or math.inf) + self.drain()

    def send(self, probe: Probe) -> Measurement | None:
        """Send a probe of the caller's own, alone and at once, and take it in like any other."""
        self.drain()
        self._budget.spend(probe.bytes, self.network.now())
        self._flights.add(Flight(probe, False, self.seq))
        return next(iter(self.drain()), None)

    def pause(self, seconds: float) -> None:
        """Wait without sending a probe. Echoes go on."""
        self._echoes.start()
        self._advance(seconds)

    def drain(self) -> list[Measurement]:
        """Wait for the probes under way, and take them in."""
        taken, end = [], math.inf
        while (len(self._flights) or self._flights.landed) and self.network.now() < end:
            if self.stop.is_set():
                end = min(end, self.network.now() + _LAST_CALL_SECONDS)
            taken += self._advance(NAP_SECONDS)
        return taken

    def learn(self, measurement: Measurement) -> None:
        super().learn(measurement)
        with self.panel.guard("sampler", self.sampler.name):
            self.sampler.observe(measurement)

    def _turn(self, most: float) -> list[Measurement]:
        self._follow_routes()
        self._echoes.start()
        return self._advance(self._dispatcher.dispatch(most))

    def _wait(self, seconds: float) -> None:
        """Let `seconds` pass, or less if a probe ends. Its result is kept for `_advance`."""
        if not len(self._flights):
            self.network.sleep(seconds)
            return
        for landing in self._flights.collect(seconds):
            # The truth of a big mesh takes longer than the update, so it is not asked for in vain.
            truth = self.network.truth() if self.validators or self._stores_truth() else None
            self._flights.landed.append(replace(landing, truth=truth))

    def _advance(self, seconds: float) -> list[Measurement]:
        """Wait up to `seconds` for results, and take in all that there are."""
        if not self._flights.landed:
            self._wait(seconds)
        taken = []
        while self._flights.landed:
            landing = self._flights.landed.popleft()
            flight, result = landing.flight, landing.result
            self._settle(landing)
            if isinstance(result, Measurement):
                # No news may date from before a publication that went without it.
                time = max(result.time, self.time, self.cadence.closed)
                taken.append(
                    replace(result, seq=self.seq + 1, time=time, overlapped=flight.overlapped)
                )
                self.recorder.probe(flight.probe, result, self.seq + 1, time)
                self.ingest(taken[-1], self._truth if landing.truth is None else landing.truth)
        self._echoes.take()
        self.publish_due(self.now())
        self.show()
        return taken

    def _validate(self, hook: str, *arguments: Any) -> None:
        with suppress(_Stopped):
            super()._validate(hook, *arguments)

    def send_train(
        self, path: int, rate: float, seconds: float | None = None
    ) -> Measurement | Failure:
        """Send a test flow, alone. For the spare rate it lasts `seconds`, by default up to one."""
        while (len(self._flights) or self._dispatcher.owed()) and not self.stop.is_set():
            self._wait(self._dispatcher.owed() or NAP_SECONDS)
            self.show()
        if self.stop.is_set():
            raise _Stopped
        probe, start = self._test_flow(path, rate, seconds), self.network.now()
        self._budget.spend(probe.bytes, start)
        result = self.network.measure(probe)
        self._settle(Landing(Flight(probe, False, self.seq), result, self.network.now() - start))
        if isinstance(result, Measurement):
            self.recorder.probe(probe, result, self.seq, self.now())
        self.show()
        return result

    def _test_flow(self, path: int, rate: float, seconds: float | None) -> Probe:
        settings = self.settings
        if settings.question == "paper":
            return Probe(path, rate, rate, settings.train_packets, settings.packet_size, "test")
        seconds = seconds or min(_TEST_SECONDS, _TEST_BYTES / (rate * 125_000))
        traits = self.estimators[self.panel.lead].traits(np.array([path]), self.now())
        capacity, loss = np.nan_to_num([*traits.capacity, *traits.loss] if traits else [0, 0])
        return steady_flow(path, rate, seconds, "test", float(capacity) or None, float(loss))

    def _settle(self, landing: Landing) -> None:
        """Account for one probe, and for what it says of its hosts."""
        probe, result, now = landing.flight.probe, landing.result, self.network.now()
        where = self.topology, self.health, probe.path
        self.probe_bytes += result.bytes
        self._budget.spend(result.bytes - probe.bytes, now)
        if isinstance(result, Measurement):
            self._worked, self._trouble = True, None
            self.backoff.succeeded(probe.path)
            self.tell([*hosts_back(*where), *path_turned(*where, False, "carries probes again")])
            return
        self.recorder.probe(probe, result, self.seq, self.now())
        if self.stop.is_set():
            return  # Ctrl-C also ends SSH tunnels, which says nothing about the hosts.
        self.failures += 1
        if probe.kind != "test":
            with self.panel.guard("sampler", self.sampler.name):
                self.sampler.failed(probe, result)
        self._trouble = (self._trouble[0] if self._trouble else now - landing.took, result.reason)
        # If nothing was measured meanwhile, the probe has held up all the others.
        slots = self._dispatcher.slots if self.seq > landing.flight.seq else 1
        self.backoff.failed(probe.path, result, now, landing.took, slots)
        self.tell(after_failure(*where, result))

    def tell(self, events: Iterable[Event]) -> None:
        for event in events:
            self.happen(event)

    def _check_patience(self, seconds: float) -> None:
        if self._trouble is None or self.patience == math.inf:
            return
        since, reason = self._trouble
        waited = self.network.now() - since
        if (
            not self._worked
            and not (self.reachable & ~self.excluded & self.backoff.untroubled).any()
        ):
            seconds = min(seconds, FIRST_PATIENCE_SECONDS)
        if waited > seconds:
            raise PabError(
                f"no probe has worked for {waited:.0f} s; the last failure: {reason}. "
                "`pabtool status` checks each node"
            )

    def _follow_routes(self) -> None:
        now, every = self.network.now(), self.settings.retrace_every
        if every and now - self._traced >= every:
            self._traced = now
            self.network.start_retrace()
        new = self.network.rerouted() if self._routes_checked else self.network.topology
        self._routes_checked = True
        if new is not None and (event := topology_event(self.topology, new)):
            self.happen(event)

    def _reroute(self, topology: Topology) -> None:
        grew = len(topology.paths) > len(self.topology.paths)
        super()._reroute(topology)
        self.excluded = grown(self.excluded, len(topology.paths), False)
        if self._truth is not None:
            self._truth = grown(self._truth, len(topology.paths), np.nan)
        self.backoff.reroute(topology)
        self._flights.follow(topology)
        with self.panel.guard("sampler", self.sampler.name):
            if not grew:
                self.sampler.reroute(topology)
            elif self.sampler.extend(topology):
                self.sampler.topology = topology
            else:
                self._start_sampler()
                for measurement in self.panel.recent:
                    self.sampler.observe(measurement)

    def checkpoint(self) -> Arrays | None:
        """A sampler without a checkpoint starts afresh, which costs a few probes at most."""
        if (arrays := super().checkpoint()) is None:
            return None
        with self.panel.guard("sampler", self.sampler.name):
            arrays |= filed("sampler", plugin_state(self.sampler) or {})
        return arrays

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        super().restore(checkpoint)
        self._routes_checked = False
        if state := under("sampler", checkpoint):
            with self.panel.guard("sampler", self.sampler.name):
                restore_plugin(self.sampler, state)
