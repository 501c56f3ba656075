"""bp-pf on idle links of 20, 50 and 80 Mbit/s, and the time of one whole measurement."""

import time

import numpy as np
import pandas as pd

from pabtool import Settings
from pabtool.lab import sites
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.lab.support import deployed, measured_truth, network_of, star, track_unprobed

SEEDS = range(1000, 1005)
UNPROBED = ("h2", "h3")
UPLINKS = (20, 50, 80, 80)


def accuracy():
    with deployed(star(*UPLINKS)) as lab:
        truth = lab.call(measured_truth, lab)
        runs = [
            lab.call(track_unprobed, lab, Settings(budget=20), "bp-pf", UNPROBED, seed)
            for seed in SEEDS
        ]
    rows = pd.concat(runs).rename("median").to_frame().join(truth)
    rows["error"] = (rows["median"] - rows["truth"]).abs()
    rows["link"] = [
        "never probed" if pair == UNPROBED else str(UPLINKS[int(pair[0][1:]) - 1])
        for pair in rows.index
    ]
    print(rows.groupby("link").mean().round(1), f"\nmean error {rows['error'].mean():.1f} Mbit/s\n")


def step_times(lab, estimator):
    """From choosing the probe to updating the beliefs, with no budget to wait for."""
    settings = Settings(budget=10_000, concurrency=1)
    with network_of(lab, settings) as network:
        tracker = Tracker(network, Plan(settings, (estimator,), seed=SEEDS[0]))
        seconds = []
        while tracker.seq < 300:
            start = time.perf_counter()
            if tracker.step():
                seconds.append(time.perf_counter() - start)
    return seconds


def speed():
    with deployed(sites(8)) as lab:
        for estimator in ("bp-pf", "bp-grid"):
            median, slow = np.percentile(lab.call(step_times, lab, estimator), [50, 90]) * 1e3
            print(f"{estimator}: a measurement takes {median:.1f} ms (90th percentile {slow:.1f})")


if __name__ == "__main__":
    accuracy()
    speed()
