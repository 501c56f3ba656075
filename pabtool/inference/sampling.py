"""The paper's choice of rates, for samplers that differ only in the path they choose."""

from pabtool.inference.intervals import Estimates
from pabtool.records import Probe
from pabtool.settings import Settings


def interval_probe(path: int, estimates: Estimates, row: int, settings: Settings) -> Probe:
    """A chirp across the interval in `row`; with `mode=train`, a train as long at its median."""
    if settings.mode == "train":
        low = high = float(estimates.median[row])
    else:
        low, high = float(estimates.lower[row]), float(estimates.upper[row])
    return Probe(int(path), low, high, settings.chirp_packets, settings.packet_size, settings.mode)
