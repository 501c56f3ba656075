"""A network as a run that began earlier has to see it."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pabtool.arrays import Ints
from pabtool.errors import PabError
from pabtool.probing.network import Network
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.topology.membership import continued
from pabtool.topology.model import Topology

Result = Measurement | Failure
_GONE = Failure("refused", "the deployment no longer has this path")


def fingerprint(topology: Topology) -> str:
    return hashlib.sha256(json.dumps(topology.to_json(), sort_keys=True).encode()).hexdigest()[:16]


def on_routes_of(latest: Topology, deployed: Topology) -> Topology:
    """The paths of `deployed`, in their positions, on the routes that they have in `latest`."""
    merged = continued(deployed, latest)
    return replace(merged, retired=tuple(range(len(deployed.paths), len(merged.paths))))


class SamePaths(Network):
    """`network` seen through the paths of an earlier topology, as nodes may have come and gone.

    A path that the network no longer has is refused, and a new one is not offered. With `grow`,
    the first is retired and the second appended. The clock is put forward if it is behind
    `not_before`, as it is after the time of day was set back.
    """

    def __init__(
        self, network: Network, earlier: Topology, grow: bool = False, not_before: float = -math.inf
    ) -> None:
        self._network, self._grow, self.topology = network, grow, earlier
        self.metered, self.clock = network.metered, network.clock
        self._ahead = max(0.0, not_before - network.now())
        self._asked: dict[Probe, Probe] = {}
        self._refused: list[tuple[Probe, Result]] = []
        if not set(earlier.hosts) & set(network.topology.hosts):
            raise PabError("the run has no host of this deployment; give its own inventory with -i")
        self._align(network.topology)

    def _align(self, current: Topology) -> None:
        earlier, whole = self.topology, continued(self.topology, current)
        # Routes that are held as their shared parts cannot be cut short.
        if not (self._grow or whole.zoned):
            retired = tuple(sorted(set(earlier.retired) & set(whole.retired)))
            whole = replace(whole, paths=whole.paths[: len(earlier.paths)], retired=retired)
        self.topology, self.max_concurrent = whole, self._network.max_concurrent

    def _inner(self, path: int) -> int | None:
        route, current = self.topology.paths[path], self._network.topology
        inner = current.positions.get((route.src, route.dst))
        return inner if inner is not None and current.active[inner] else None

    def _outer(self, probe: Probe, result: Result) -> Result:
        if isinstance(result, Failure):
            return result
        return replace(result, path=probe.path, time=result.time + self._ahead)

    def measure(self, probe: Probe) -> Result:
        return self.measure_many([probe])[0]

    def measure_many(self, probes: Sequence[Probe]) -> list[Result]:
        inner = {probe: self._inner(probe.path) for probe in probes}
        known = {p: replace(p, path=path) for p, path in inner.items() if path is not None}
        sent = self._network.measure_many(list(known.values())) if known else []
        results = dict(zip(known, sent, strict=True))
        return [self._outer(probe, results.get(probe, _GONE)) for probe in probes]

    def submit(self, probe: Probe) -> None:
        if (path := self._inner(probe.path)) is None:
            self._refused.append((probe, _GONE))
        else:
            self._asked[sent := replace(probe, path=path)] = probe
            self._network.submit(sent)

    def collect(self, timeout: float) -> list[tuple[Probe, Result]]:
        ended, self._refused = self._refused, []
        for sent, result in self._network.collect(0 if ended else timeout) if self._asked else ():
            probe = self._asked.pop(sent)
            ended.append((probe, self._outer(probe, result)))
        return ended

    @property
    def echoing(self) -> bool:
        return self._network.echoing

    def start_echoes(self, paths: Ints) -> None:
        inner = map(self._inner, paths.tolist())
        self._network.start_echoes(np.array([path for path in inner if path is not None], int))

    def echoes(self) -> list[Echo]:
        heard = []
        for echo in self._network.echoes():
            route = self._network.topology.paths[echo.path]
            path = self.topology.positions[route.src, route.dst]
            heard.append(replace(echo, path=path, time=echo.time + self._ahead))
        return heard

    def notes(self) -> Sequence[str]:
        return self._network.notes()

    def now(self) -> float:
        return self._network.now() + self._ahead

    def sleep(self, seconds: float) -> None:
        self._network.sleep(seconds)

    def start_retrace(self) -> None:
        self._network.start_retrace()

    def rerouted(self) -> Topology | None:
        if (current := self._network.rerouted()) is None:
            return None
        self._align(current)
        return self.topology
