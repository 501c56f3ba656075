"""Outcomes drawn from the paper's likelihood, with a path's PAB the minimum of its links'."""

import numpy as np

from pabtool.arrays import Floats
from pabtool.inference.likelihood import gamma_offset
from pabtool.probing.chirp import window_rates
from pabtool.records import Measurement, Probe
from pabtool.settings import Settings
from pabtool.simulation.network import Channel, narrowest
from pabtool.topology.model import Topology

# The share of each further Mbit/s of input that a full link loses, when cross traffic has half.
_SHORTFALL_SLOPE = 0.5


class LogisticChannel(Channel):
    """A window passes if its rate is below the PAB plus logistic noise, with probability γ at the
    PAB. Runs of `run_length` windows share their noise."""

    def __init__(
        self, topology: Topology, settings: Settings, alpha: float, run_length: int
    ) -> None:
        self._topology, self._settings = topology, settings
        self._alpha, self._run_length = alpha, run_length

    def pab(self, levels: Floats) -> Floats:
        return narrowest(self._topology, self._rate(levels))

    def send(self, probe: Probe, levels: Floats, rng: np.random.Generator) -> Measurement:
        settings = self._settings
        chirp = probe.kind == "chirp"
        rates = window_rates(probe, settings.window) if chirp else np.array([float(probe.low)])
        position = np.arange(len(rates))
        pab = self._rate(levels[self._topology.path_links[probe.path]].min())
        runs = position // self._run_length
        midpoint = pab + gamma_offset(settings.gamma, self._alpha)
        limit = rng.logistic(midpoint, -1 / self._alpha, runs[-1] + 1)[runs]
        flow = probe.kind in ("calibration", "test")
        return Measurement(
            path=probe.path,
            time=0.0,
            rate_in=rates,
            z=rates <= limit,
            position=position,
            # The paper's model has outcomes only, so its probes reveal no more than those.
            rate_out=self._output(rates, limit) if flow else None,
            kind=probe.kind,
            packets=probe.packets,
            size=probe.size,
            window=settings.window if chirp else probe.packets - 1,
        )

    def _rate(self, levels: Floats) -> Floats:
        low, high = self._settings.min_rate, self._settings.top_rate
        # Rounded, so that a PAB on the grid equals its estimate.
        return np.round(low + levels * (high - low), 9)

    def _output(self, rates: Floats, limit: Floats) -> Floats:
        """An output rate that falls short by ε at `limit`, and by more above it."""
        shortfall = self._settings.tolerance(rates) + _SHORTFALL_SLOPE * (rates - limit)
        return rates - np.clip(shortfall, 0, 0.99 * rates)
