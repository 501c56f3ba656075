"""When each packet of a chirp or a constant-rate train is to leave."""

import numpy as np

from pabtool.arrays import Floats
from pabtool.records import Probe


def window_gaps(probe: Probe, window: int) -> int:
    """The gaps in one window (K_min). A constant-rate probe is a single window."""
    return min(window, probe.packets - 1) if probe.kind == "chirp" else probe.packets - 1


def megabits(size: int) -> float:
    """A packet's size such that, divided by seconds, it gives Mbit/s."""
    return size * 8e-6


def spacing(probe: Probe, window: int) -> tuple[float, float]:
    """The shortest gap (T) and the factor between gaps (θ), for gaps τ(i) = T·θ^(K-1-i).

    Each window is θ times as fast as the one before, so θ^(windows-1) = high/low. T then follows
    from the last window, whose gaps T, Tθ, Tθ², ... must average the rate `high`.
    """
    gaps = window_gaps(probe, window)
    steps = probe.packets - 1 - gaps
    factor = (probe.high / probe.low) ** (1 / steps) if steps else 1.0
    last_span = gaps * megabits(probe.size) / probe.high
    return last_span / float(np.sum(factor ** np.arange(gaps))), factor


def schedule(probe: Probe, window: int) -> Floats:
    """(sends,): planned send times, in seconds from the first. A send is `batch` packets."""
    if probe.lead or probe.batch > 1 or probe.kind in ("primed", "sustained"):
        leading = np.arange(1, probe.packets // probe.batch) < probe.lead // probe.batch
        gaps = megabits(probe.size * probe.batch) / np.where(leading, probe.high, probe.low)
        return np.concatenate(([0.0], np.cumsum(gaps)))
    shortest, factor = spacing(probe, window)
    gaps = shortest * factor ** np.arange(probe.packets - 2, -1, -1)
    return np.concatenate(([0.0], np.cumsum(gaps)))


def window_rates(probe: Probe, window: int) -> Floats:
    """(windows,): planned input rates, rising from `low` to `high`. A single one is `high`."""
    windows = probe.packets - window_gaps(probe, window)
    return probe.high * (probe.low / probe.high) ** np.linspace(0, 1, windows)[::-1]
