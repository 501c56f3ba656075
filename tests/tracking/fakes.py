"""A network whose faults and clock a test controls."""

from dataclasses import fields, replace

import numpy as np

from pabtool import Estimator, Measurement, Probe, Sampler, Settings, Topology
from pabtool.plugin.registry import PluginFile
from pabtool.probing.network import Network
from pabtool.records import Echo, Failure, Traits
from pabtool.store.sink import MemorySink
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan


def star(hosts="abcd"):
    """Every pair of hosts, each with an uplink and a downlink."""
    return Topology.of((s, d, [f"{s}-up", f"{d}-down"]) for s in hosts for d in hosts if s != d)


class FakeNetwork(Network):
    """Windows pass up to the narrowest link's rate (50 unless in `rates`)."""

    clock = "live"
    PROBE_SECONDS, TIMEOUT = 0.05, 0.5

    def __init__(self, topology=None, rates=None, max_concurrent=1):
        self.topology = topology or star()
        self.rates = rates or {}
        self.max_concurrent = max_concurrent
        self.dead_hosts, self.cut_links = set(), set()
        self.sender_limit = None
        self.batches, self.time, self.retraces = [], 1000.0, 0
        self.next_topology = None

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds

    def start_retrace(self):
        self.retraces += 1

    def rerouted(self):
        new, self.next_topology = self.next_topology, None
        self.topology = new or self.topology
        return new

    def measure(self, probe):
        return self.measure_many([probe])[0]

    def measure_many(self, probes):
        self.batches.append((self.time, list(probes)))
        results = [self._outcome(probe) for probe in probes]
        failed = any(isinstance(result, Failure) for result in results)
        self.time += self.TIMEOUT if failed else self.PROBE_SECONDS
        return results

    def _outcome(self, probe):
        route = self.topology.paths[probe.path]
        for host in sorted({route.src, route.dst} & self.dead_hosts):
            return Failure("node_down", f"{host} refused the connection", host)
        if self.cut_links & set(route.links):
            return Failure("black_hole", "no packet arrived", bytes=probe.bytes)
        windows = probe.packets - 15 if probe.kind == "chirp" else 1
        asked = np.linspace(probe.low, probe.high, windows)
        rate_in = np.minimum(asked, self.sender_limit or np.inf)
        pab = min(self.rates.get(link, 50) for link in route.links)
        rate_out = np.minimum(rate_in, pab - 5)
        return Measurement(
            probe.path,
            self.time,
            rate_in,
            z=rate_in <= pab,
            position=np.arange(windows),
            rate_out=rate_out,
            kind=probe.kind,
            packets=probe.packets,
            sender_limit=self.sender_limit if (rate_in < asked).any() else None,
        )


class EchoingNetwork(FakeNetwork):
    """Also drops all packets of the `blocked` pairs, and a share `losses[pair]` of the others'."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.blocked, self.losses, self.echoed = set(), {}, []
        self._rng, self._echoes = np.random.default_rng(0), []

    def start_echoes(self, paths):
        for path in paths.tolist():
            route = self.topology.paths[path]
            self.echoed.append((self.time, route.src, route.dst))
            if not {route.src, route.dst} & self.dead_hosts:
                arrived = 8 - self._lost(route, 8)
                # Now and then an echo meets a queue.
                rtt = 0.02 + 0.03 * (len(self.echoed) % 5 == 0)
                delays = (rtt, rtt / 20) if arrived else (None, None)
                self._echoes.append(Echo(path, self.time, 8, arrived, *delays, bytes=848))

    def echoes(self):
        echoes, self._echoes = self._echoes, []
        return echoes

    def _lost(self, route, packets):
        pair = route.src, route.dst
        return self._rng.binomial(packets, 1 if pair in self.blocked else self.losses.get(pair, 0))

    def _outcome(self, probe):
        result, route = super()._outcome(probe), self.topology.paths[probe.path]
        if (lost := self._lost(route, probe.packets)) == probe.packets:
            return Failure("black_hole", "no packet arrived", bytes=probe.bytes)
        if isinstance(result, Failure):
            return result
        return replace(result, loss=lost / probe.packets)


class Quick(Estimator):
    """Costs next to nothing, and depends on every measurement and on its random numbers."""

    name, default_sampler, questions = "quick", "few", ("paper", "spare")

    def __init__(self, context):
        super().__init__(context)
        self.sums = np.zeros(len(self.topology.paths), int)

    def update(self, measurement):
        self.sums[measurement.path] += measurement.seq + self.rng.integers(50)

    def beliefs(self, paths, time):
        return 1.0 * (self.sums[paths, None] % 90 == np.arange(len(self.rates)))

    def link_beliefs(self, time):
        return np.full((len(self.topology.links), len(self.rates)), 1 / len(self.rates))

    def flow_success(self, paths, beliefs):
        return beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]

    def checkpoint(self):
        return {"sums": self.sums}

    def restore(self, checkpoint):
        self.sums = checkpoint["sums"]


class Few(Sampler):
    """Takes a random one of the paths for which `wanted(paths, time)` holds, if there is any."""

    name, questions = "few", ("paper", "spare")

    def wanted(self, paths, time):
        return True

    def choose(self, estimator, allowed, time):
        paths = np.flatnonzero(allowed)
        paths = paths[np.broadcast_to(self.wanted(paths, time), paths.shape)]
        return Probe(int(self.rng.choice(paths)), 10, 60) if len(paths) else None

    def checkpoint(self):
        return {}

    def restore(self, checkpoint):
        pass


_QUICK = """
from pabtool import hookimpl
from tests.tracking import fakes

@hookimpl
def pabtool_estimators():
    return [fakes.Quick]

@hookimpl
def pabtool_samplers():
    return [fakes.Few]
"""


def traits_of(count, **known):
    blank = {field.name: np.full(count, np.nan) for field in fields(Traits)}
    blank |= {"bound": np.full(count, ""), "unseen": np.zeros(count, bool)}
    return Traits(**blank | {name: np.array(values, float) for name, values in known.items()})


def quick_tracker(network, validators=(), **settings):
    """A tracker with the two plugins above, and its sink."""
    sink, files = MemorySink(), (PluginFile("quick.py", _QUICK),)
    return Tracker(
        network, Plan(Settings(**settings), ("quick",), validators, 0, files), sink
    ), sink


def plugin_source(name, update="pass", beliefs="np.full((len(paths), len(self.rates)), 0.01)"):
    """A single-file estimator that counts measurements and runs `update` on each."""
    return f'''
import numpy as np
from pabtool import Estimator, Options, hookimpl

class Mine(Estimator):
    """For a test."""
    name = {name!r}
    seen = 0

    class Options(Options):
        level: float = 1.0

    def update(self, measurement):
        self.seen += 1
        {update}

    def beliefs(self, paths, time):
        return {beliefs}

@hookimpl
def pabtool_estimators():
    return [Mine]
'''
