"""The probe bytes to reach 10% mean error on 30 hosts in 5 sites, with and without hidden links.

Every link has random habits and 10 to 200 Mbit/s. Seeds from 1000 are kept for reporting.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from pabtool.config import load_settings
from pabtool.simulation.scenarios import load_scenario
from tests.plugins.spare.rig import tracker_on

CASES = {
    "inner links hidden": ["scenario.hidden=1"],
    "each path on its own": ["scenario.hidden=1", "bp-grid.share=false"],
    "routes visible": [],
    "routes visible and trusted": ["bp-grid.hidden_links=false"],
}
COMMON = ["epsilon=auto", "publish_every=10000", "verify_bytes=0", "scenario.narrow=1"]
COMMON += ["scenario.slowest=10", "scenario.fastest=200"]
STEP, LONGEST = 10, 1500


def one(job):
    case, seed = job
    settings = load_settings(None, COMMON + CASES[case])
    network = load_scenario("wan", Path("sites-5x6")).network(settings, seed, 0)
    tracker, truth, covered = tracker_on(network, settings, seed), network.truth(), []
    error = 1.0
    while error > 0.1 and network.now() < LONGEST:
        tracker.run(duration=max(STEP, network.now() / 20))
        found = tracker.estimate()
        rates = np.where(found.at_least, found.lower, found.median)
        error = np.minimum(np.abs(rates / truth - 1), 1).mean()
        covered.append(((found.lower <= truth) & (found.at_least | (truth <= found.upper))).mean())
    return {
        "case": case,
        "MB": tracker.probe_bytes / 1e6,
        "probes": tracker.seq,
        "error": error,
        "interval holds": np.mean(covered),
        "unsafe": (found.safe_rate > 1.02 * truth).mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    jobs = [(case, given.first + n) for n in range(given.seeds) for case in CASES]
    with ProcessPoolExecutor(given.jobs) as pool:
        runs = pd.DataFrame(pool.map(one, jobs))
    print(runs.groupby("case", sort=False).mean().round(3).to_string())
    print(runs.groupby("case", sort=False).MB.agg(lambda mb: " ".join(f"{x:.0f}" for x in mb)))
