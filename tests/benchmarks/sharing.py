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
from pabtool.store.sink import MemorySink
from tests.plugins.spare.rig import mean_error, tracker_on

CASES = {
    "inner links hidden": ["scenario.hidden=1"],
    "each path on its own": ["scenario.hidden=1", "bp-grid.share=false", "information.pace=false"],
    "routes visible": [],
    "routes visible and trusted": ["bp-grid.hidden_links=false"],
}
COMMON = ["epsilon=auto", "publish_every=10000", "verify_bytes=0", "scenario.narrow=1"]
COMMON += ["scenario.slowest=10", "scenario.fastest=200"]
STEP, LONGEST = 10, 1500


def each_on_its_own(tracker, truth):
    """Samples of 120 paths, the least sure first, scaled up. No estimate is given time to age."""
    paths = np.random.default_rng(0).permutation(len(truth))[:120]
    characters = tracker.estimators["bp-grid"].characters
    errors, widths = np.ones(len(paths)), np.full(len(paths), np.inf)
    for _ in range(10 * len(paths)):
        row = widths.argmax()
        path, seq = int(paths[row]), tracker.seq
        tracker.excluded = np.arange(len(truth)) != path
        tracker.run(
            seq + 10, 60, lambda p=path, s=seq: tracker.seq > s and not characters[p].fruitless
        )
        found = tracker.estimate(paths=np.array([path]))
        errors[row] = min(abs(found.median[0] / truth[path] - 1), 1)
        widths[row] = min(np.log(found.upper[0] / found.lower[0]), 0.7 * widths[row])
        if errors.mean() <= 0.1:
            break
    sent, scale = tracker.recorder.sink.frame("probes").bytes.sum(), len(truth) / len(paths)
    return {"MB": sent * scale / 1e6, "probes": tracker.seq * scale, "error": errors.mean()}


def one(job):
    case, seed = job
    settings = load_settings(None, COMMON + CASES[case])
    network = load_scenario("wan", Path("sites-5x6")).network(settings, seed, 0)
    tracker, truth, covered = tracker_on(network, settings, seed), network.truth(), []
    if "own" in case:
        return {
            "case": case,
            **each_on_its_own(tracker_on(network, settings, seed, MemorySink()), truth),
        }
    error = 1.0
    while error > 0.1 and network.now() < LONGEST:
        tracker.run(duration=max(STEP, network.now() / 20))
        found = tracker.estimate()
        error = mean_error(found, truth)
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
    parser.add_argument("--cases", nargs="+", type=int, default=range(len(CASES)))
    given = parser.parse_args()
    jobs = [(list(CASES)[c], given.first + n) for n in range(given.seeds) for c in given.cases]
    with ProcessPoolExecutor(given.jobs) as pool:
        runs = pd.DataFrame(pool.map(one, jobs))
    print(runs.groupby("case", sort=False).mean().round(3).to_string())
    print(runs.groupby("case", sort=False).MB.agg(lambda mb: " ".join(f"{x:.0f}" for x in mb)))
