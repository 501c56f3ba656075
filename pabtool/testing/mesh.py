"""A mesh with known bandwidths, to make measurements for tests."""

from itertools import permutations

import numpy as np

from pabtool.arrays import Floats
from pabtool.inference.likelihood import pass_probability
from pabtool.probing.chirp import window_gaps, window_rates
from pabtool.records import Measurement, Probe
from pabtool.settings import Settings
from pabtool.topology.model import Topology

# Each link's PAB, as a share of `max_rate`.
LINKS = {"a-up": 0.3, "b-up": 0.7, "c-up": 0.9, "a-down": 0.9, "b-down": 0.8, "c-down": 0.5}
_STAR = [(src, dst, (f"{src}-up", f"{dst}-down")) for src, dst in permutations("abc", 2)]


class SmallMesh:
    """Three hosts around one switch: six paths on six links. `pab` is each path's truth."""

    topology = Topology.of(_STAR)
    detour = Topology.of([("a", "b", ("a-up", "detour", "b-down")), *_STAR[1:]])
    """The same after a route change."""
    grown = Topology.of([*_STAR, ("a", "d", ("a-up", "d-down")), ("d", "a", ("d-up", "a-down"))])
    """The same with two more paths, after a fourth host has joined."""

    def __init__(self, settings: Settings | None = None, seed: int = 0) -> None:
        self.settings = settings or Settings()
        shares = [min(LINKS[link] for link in path.links) for path in self.topology.paths]
        self.pab: Floats = self.settings.top_rate * np.array(shares)
        self.time = 1_700_000_000.0
        self._seq = 0
        self._rng = np.random.default_rng(seed)

    def chirp(self, path: int) -> Probe:
        """Across most of the range."""
        settings = self.settings
        low, high = max(settings.min_rate, settings.top_rate / 10), settings.top_rate
        return Probe(path, low, high, settings.chirp_packets, settings.packet_size)

    def measure(self, probe: Probe, pab: float | None = None) -> Measurement:
        """The next measurement, a second later, as if the path's PAB were `pab`."""
        rate_in = window_rates(probe, self.settings.window)
        truth = self.pab[probe.path] if pab is None else pab
        z = self._rng.random(len(rate_in)) < pass_probability(rate_in, truth, self.settings)
        shortfall = self.settings.tolerance(rate_in) * np.where(z, 0.2, 2.0)
        rate_out = np.maximum(rate_in - shortfall, 0.0)
        # The tracking loop hands the same arrays to every plugin.
        for values in (rate_in, rate_out, z):
            values.flags.writeable = False
        self.time += 1.0
        self._seq += 1
        return Measurement(
            path=probe.path,
            time=self.time,
            rate_in=rate_in,
            z=z,
            position=np.arange(len(z)),
            rate_out=rate_out,
            kind=probe.kind,
            packets=probe.packets,
            size=probe.size,
            window=window_gaps(probe, self.settings.window),
            seq=self._seq,
        )

    def log(self, count: int) -> list[Measurement]:
        """Chirps on each path in turn."""
        return [self.measure(self.chirp(i % len(self.pab))) for i in range(count)]
