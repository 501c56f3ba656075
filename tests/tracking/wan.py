"""The packet-level simulation, passed off as a live network."""

import numpy as np

from pabtool.simulation.wan import Habits, WanNetwork

START = 1_800_000_000.0


class LiveWan(WanNetwork):
    """Links carry 50 Mbit/s, but for those in `rates`. Its clock begins at `start`."""

    clock = "live"

    def __init__(self, topology, settings, start=START, rates=None):
        habits = [Habits(rate=(rates or {}).get(link, 50), delay=2) for link in topology.links]
        super().__init__(topology, habits, settings, np.random.default_rng(0), stalls=0)
        self.sleep(start)
