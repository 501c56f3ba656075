"""A network whose faults and clock a test controls."""

import numpy as np

from pabtool import Measurement, Topology
from pabtool.probing.network import Network
from pabtool.records import Failure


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
