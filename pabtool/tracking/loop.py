"""The tracking loop on a network: choose probes, send them within the budget, take them in."""

import json
import math
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pabtool.arrays import Bools, Floats
from pabtool.errors import PabError
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, Probe
from pabtool.store.sink import Sink
from pabtool.topology.model import Topology
from pabtool.tracking.budget import Budget
from pabtool.tracking.health import Backoff
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event

FIRST_PATIENCE_SECONDS = 10.0
"""A run ends with an error if nothing but failures comes back for this long from its start."""
PATIENCE_SECONDS = 300.0
"""The same later on, for a run that waits for a number of measurements."""

_NAP_SECONDS = 0.2


class _Stopped(BaseException):
    """Unwinds a wait, also through a validator, once `stop` is set."""


class Tracker(Pipeline):
    """Tracks every path of `network`, but probes none of those marked in `excluded`.

    Setting `stop`, from a signal handler or another thread, makes `run` return. `topology` is the
    one that the run's folder was made with, if the routes may have changed since.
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
        super().__init__(topology or network.topology, plan, sink, repeat)
        self.network = network
        self.clock = network.clock
        self.excluded: Bools = np.zeros(len(self.topology.paths), bool)
        self.stop = threading.Event()
        self.patience = PATIENCE_SECONDS
        self.sampler = plan.registry.sampler(
            plan.sampler(self.panel.lead), self.topology, plan.settings, plan.seed, repeat
        )
        self._budget = Budget(self.settings.budget_rate, network.now())
        self._backoff = Backoff(self.topology, self.health)
        self._truth: Floats | None = None
        self._traced = network.now()
        self._routes_checked = False
        self._worked = False
        self._trouble: tuple[float, str] | None = None
        with self.panel.guard("estimator", self.panel.lead):
            self.estimate()  # Malformed beliefs would otherwise look like the sampler's fault.

    def now(self) -> float:
        return max(self.network.now(), self.time)

    def probe_rate(self) -> float:
        return self._budget.recent_rate(self.network.now())

    def record_truth(self, pab: ArrayLike) -> None:
        """Each path's PAB from now on (NaN: unknown), where the network cannot tell it."""
        self._truth = np.array(pab, float)

    def run(self, measurements: int | None = None, duration: float | None = None) -> None:
        """Go on until `seq` reaches `measurements`, `duration` has passed, or `stop` is set."""
        total = math.inf if measurements is None else measurements
        end = math.inf if duration is None else self.network.now() + duration
        self.planned, self._trouble = self.planned or measurements, None
        while self.seq < total and self.network.now() < end and not self.stop.is_set():
            self.step(int(min(total - self.seq, self.settings.concurrency)))
            self._check_patience(self.patience if total < math.inf else math.inf)
        if self._trouble and not self._worked and not self.stop.is_set():
            self._check_patience(-math.inf)

    def step(self, most: int | None = None) -> list[Measurement]:
        """Send one batch of `most` probes or fewer; or wait a moment, if none can go now."""
        taken: list[Measurement] = []
        self._follow_routes()
        if probes := self._choose(most or self.settings.concurrency):
            for probe, result in self._send(probes):
                time = max(result.time, self.time)
                taken.append(replace(result, seq=self.seq + 1, time=time))
                self.recorder.probe(probe, result, self.seq + 1, time)
                truth = self.network.truth()
                with suppress(_Stopped):
                    self.ingest(taken[-1], self._truth if truth is None else truth)
        else:
            self._nap()
        self.show()
        return taken

    def learn(self, measurement: Measurement) -> None:
        super().learn(measurement)
        with self.panel.guard("sampler", self.sampler.name):
            self.sampler.observe(measurement)

    def _owed(self) -> float:
        return self._budget.wait(self.network.now()) if self.network.metered else 0.0

    def _nap(self) -> None:
        # The floor lets a simulated clock get past a wait that is below its precision.
        self.network.sleep(min(max(self._owed(), 1e-6) if self._owed() else 0.05, _NAP_SECONDS))

    def _choose(self, most: int) -> list[Probe]:
        """Probes that share no link and no host, for as long as the budget has room."""
        if self._owed():
            return []
        now = self.network.now()
        allowed = self._backoff.usable(now) & ~self.excluded
        retries = self._backoff.retries(now, idle=not allowed.any()) & ~self.excluded
        # A sampler has no reason to pick a lost path, so its turn is given to one.
        choices = retries if retries.any() else allowed
        most = min(most, self.network.max_concurrent)
        probes: list[Probe] = []
        while choices.any():
            if (probe := self._ask_sampler(choices)) is None:
                break
            probes.append(probe)
            self._budget.spend(probes[-1].bytes, now)
            if len(probes) == most or self._owed():
                break
            choices = allowed = allowed & ~self.topology.conflicts(probes[-1].path)
        return probes

    def _ask_sampler(self, allowed: Bools) -> Probe | None:
        with self.panel.guard("sampler", self.sampler.name):
            probe = self.sampler.choose(
                self.estimators[self.panel.lead], allowed.copy(), self.now()
            )
            if probe is None:
                return None
            if not (allowed[probe.path] and 0 < probe.low <= probe.high and probe.kind != "test"):
                raise ValueError(f"it must choose an allowed path and rising rates, not {probe}")
        return probe

    def _send(self, probes: list[Probe]) -> list[tuple[Probe, Measurement]]:
        """Send a batch and deal with its failures. Returns the rest, oldest first."""
        start = self.network.now()
        results = self.network.measure_many(probes)
        done = [
            (probe, result)
            for probe, result in zip(probes, results, strict=True)
            if self._settle(probe, result, start) and isinstance(result, Measurement)
        ]
        return sorted(done, key=lambda pair: pair[1].time)

    def send_train(self, path: int, rate: float) -> Measurement | Failure:
        while self._owed() and not self.stop.is_set():
            self._nap()
            self.show()
        if self.stop.is_set():
            raise _Stopped
        settings, start = self.settings, self.network.now()
        probe = Probe(path, rate, rate, settings.train_packets, settings.packet_size, "test")
        self._budget.spend(probe.bytes, start)
        result = self.network.measure(probe)
        if self._settle(probe, result, start):
            self.recorder.probe(probe, result, self.seq, self.now())
        self.show()
        return result

    def _settle(self, probe: Probe, result: Measurement | Failure, start: float) -> bool:
        """Account for one probe, and for what it says of its hosts. True if it was measured."""
        now, route = self.network.now(), self.topology.paths[probe.path]
        self.probe_bytes += result.bytes
        self._budget.spend(result.bytes - probe.bytes, now)
        if isinstance(result, Measurement):
            self._worked, self._trouble = True, None
            self._backoff.succeeded(probe.path)
            for host in self.topology.path_hosts[probe.path]:
                if self.health.host_down[host]:
                    self.happen(Event("reachable", "answers again", host=self.topology.hosts[host]))
            if self.health.path_down[probe.path]:
                self.happen(Event("reachable", "carries probes again", route.src, route.dst))
            return True
        self.recorder.probe(probe, result, self.seq, self.now())
        if self.stop.is_set():
            return False  # Ctrl-C also ends SSH tunnels, which says nothing about the hosts.
        self.failures += 1
        if probe.kind != "test":
            with self.panel.guard("sampler", self.sampler.name):
                self.sampler.failed(probe, result)
        self._trouble = (self._trouble[0] if self._trouble else start, result.reason)
        self._backoff.failed(probe.path, result, now, now - start)
        self.happen(Event(result.kind, result.reason, route.src, route.dst, result.host))
        if result.kind == "node_down" and result.host in self.topology.hosts:
            if not self.health.host_down[self.topology.hosts.index(result.host)]:
                self.happen(Event("unreachable", result.reason, host=result.host))
        elif result.kind not in ("busy", "void") and not self.health.path_down[probe.path]:
            self.happen(Event("unreachable", result.reason, route.src, route.dst))
        return False

    def _check_patience(self, seconds: float) -> None:
        if self._trouble is None:
            return
        since, reason = self._trouble
        waited = self.network.now() - since
        untried = self.reachable & ~self.excluded & self._backoff.untroubled
        if not self._worked and not untried.any():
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
        if new is not None and (moved := new.moved_from(self.topology)):
            examples = ", ".join(f"{route.src} -> {route.dst}" for route in moved[:5])
            reason = f"{len(moved)} of the paths took new routes, such as {examples}"
            self.happen(Event("route_change", reason, data=json.dumps(new.to_json())))

    def _reroute(self, topology: Topology) -> None:
        super()._reroute(topology)
        with self.panel.guard("sampler", self.sampler.name):
            self.sampler.reroute(topology)
        self._backoff.reroute(topology)
