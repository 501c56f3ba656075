"""Each path's true PAB: measured with trains, and as the fluid model predicts it."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.lab.spec import MAX_RATE, Shape, Spec
from pabtool.lab.wiring import Wiring
from pabtool.probing.network import Network
from pabtool.records import Measurement, Probe
from pabtool.settings import Settings

Bottleneck = tuple[tuple[str, str, Shape], ...]
"""The directed links that limit a path. Paths with the same bottleneck have the same PAB."""

# Random cross traffic makes a link felt somewhat below its mean spare rate.
_CROSS_MARGIN = 1.25
_RUNG = 0.025
_MAX_VOID_TRAINS = 20
_PAUSE_SECONDS = 0.05


class _Unpaced(Exception):
    """Train after train was void."""


def fluid_pab(shapes: Sequence[Shape], settings: Settings) -> float:
    """The PAB through FIFO links in a row. Above C - X, each turns a rate r into r·C/(r + X)."""
    flow_bytes = settings.train_packets * settings.packet_size

    def passes(rate: float) -> bool:
        out = rate
        for shape in shapes:
            if shape.rate is not None:
                # What fits into the token bucket takes no time.
                queued = max(1 - (shape.burst or 0) / flow_bytes, 1e-9)
                out = min(out, out * shape.rate / (out + shape.cross) / queued)
        return bool(out >= rate - settings.tolerance(rate))

    low, high = 0.0, 2.0 * MAX_RATE
    if passes(high):
        return math.inf
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


def climb(holds: Callable[[float], bool], start: float, ceiling: float) -> float:
    """The highest rate that `holds`, on a ladder with rungs 2.5% apart. NaN if `ceiling` does.

    `start` only saves trains: the search strides away from it until the answer turns.
    """

    def rate(rung: float) -> float:
        return start * (1 + _RUNG) ** rung

    good = holds(start)
    near, stride = 0, 1 if good else -1
    while holds(min(rate(near + stride), ceiling)) == good:
        near, stride = near + stride, stride * 2
        if not 1 < rate(near) < ceiling:
            return math.nan
    low, high = sorted((near, near + stride))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(rate(middle)) else (low, middle)
    return rate(low + 0.5)


class Truth:
    """Measures with `network`, once per bottleneck, and again only when that has changed.

    A rung of the ladder holds if a share γ of `trains` trains pass. Nothing else may probe
    meanwhile. A void train is repeated 20 times, and for `patience` seconds if that is longer.
    """

    def __init__(
        self, network: Network, settings: Settings, trains: int = 5, patience: float = 0
    ) -> None:
        self._network = network
        self._settings = settings
        self._trains = trains
        self._patience = patience
        self._known: dict[Bottleneck, float] = {}

    def measure(self, spec: Spec) -> Floats:
        """(paths,): NaN where a path is cut or above `max_rate`, or no train could be paced."""
        pab = np.full(len(self._network.topology.paths), np.nan)
        ceiling = 1.25 * self._settings.top_rate
        for path, (links, guess) in enumerate(self._bottlenecks(spec)):
            if guess < ceiling:
                if links not in self._known:
                    self._known[links] = self._ladder(path, links, guess, ceiling)
                pab[path] = self._known[links]
        return pab

    def fluid(self, spec: Spec) -> Floats:
        """(paths,): a cross-check on `measure`, from the links' settings alone."""
        return np.array([pab for _, pab in self._bottlenecks(spec)])

    def _bottlenecks(self, spec: Spec) -> Iterator[tuple[Bottleneck, float]]:
        wiring = Wiring(spec)
        for path in self._network.topology.paths:
            route = wiring.route(path.src, path.dst)
            links = [(a, b, spec.shape(a, b)) for a, b in route]
            pab = fluid_pab([shape for _, _, shape in links], self._settings)
            cut = any(spec.link(a, b).cut for a, b in route)
            yield tuple(link for link in links if _limits(link[2], pab)), math.nan if cut else pab

    def _ladder(self, path: int, links: Bottleneck, start: float, ceiling: float) -> float:
        needed = math.ceil(self._settings.gamma * self._trains - 1e-9)
        refill = sum(s.burst * 8e-6 / (s.rate - s.cross) for _, _, s in links if s.burst and s.rate)
        achieved: list[float] = []

        def holds(rate: float) -> bool:
            outcomes: list[bool] = []
            while outcomes.count(True) < needed and outcomes.count(False) <= self._trains - needed:
                self._network.sleep(refill)  # A flow meets full token buckets.
                train = self._train(path, rate)
                outcomes.append(bool(train.z[0]))
                achieved.append(train.rate_in[0] / rate)
            return outcomes.count(True) == needed

        try:
            # A sender falls a little short of the rate that it is asked for.
            return climb(holds, start, ceiling) * float(np.median(achieved))
        except _Unpaced:
            return math.nan

    def _train(self, path: int, rate: float) -> Measurement:
        settings = self._settings
        probe = Probe(path, rate, rate, settings.train_packets, settings.packet_size, "test")
        deadline = self._network.now() + self._patience
        tries = 0
        while True:
            tries += 1
            result = self._network.measure(probe)
            if isinstance(result, Measurement):
                return result
            if tries < _MAX_VOID_TRAINS:
                continue
            if result.kind != "void":
                route = self._network.topology.paths[path]
                raise PabError(f"no train gets from {route.src} to {route.dst}: {result.reason}")
            if self._network.now() >= deadline:
                raise _Unpaced
            self._network.sleep(_PAUSE_SECONDS)


def _limits(shape: Shape, pab: float) -> bool:
    if shape.rate is None:
        return False
    return shape.rate - shape.cross < pab * (_CROSS_MARGIN if shape.cross else 1)
