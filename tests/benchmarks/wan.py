"""The spare rate on links drawn at random, in virtual time, with no settings.

Seeds from 1000 are kept for reporting: tune on lower ones, with --first 0.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from pabtool.simulation.wan.habits import Habits, random_habits
from tests.plugins.spare.rig import judged, pair, rows_of

KINDS = {
    "idle": "cross == 0 and slot == 0 and jitter == 0",
    "cross traffic": "cross > 0",
    "bursty cross traffic": "cross > 0 and burst > 1",
    "slots": "slot > 0",
    "reordering": "jitter > 0",
    "loss": "loss > 0",
    "shallow queue": "queue < 30",
    "under 3 Mbit/s": "rate < 3",
    "over 200 Mbit/s": "rate > 200",
    "all": "rate > 0",
}


def one(job):
    seed, stalls, second = job
    rng = np.random.default_rng([seed, 1])
    link = random_habits(rng, 0.5, 1000, limiters=False)
    tracker, start = pair(link, seed=seed, stalls=stalls), time.process_time()
    if second:
        idle = Habits(rate=link.spare(0) * rng.uniform(1, 2))
        tracker.network.set_link(rng.choice(["a up", "b down"]), idle)
    found = judged(tracker)
    cost = {"cpu": time.process_time() - start, "MB": rows_of(tracker, "probes").bytes.sum() / 1e6}
    return {"seed": seed, **link.model_dump(), **vars(found), "good": found.good, **cost}


def summary(links):
    return {
        "links": len(links),
        "right and safe": links.good.mean(),
        "unsafe": (links.safe_share < 0.9).mean(),
        "interval holds": links.covered.mean(),
        "flagged": links.flag.notna().mean(),
        "bias": (links["median"] - 1).median(),
        "error": (links["median"] - 1).abs().median(),
        "safe rate": links.safe.median(),
        "MB": links.MB.median(),
        "cpu s": links.cpu.median(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=300)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--stalls", type=float, default=0.02)
    parser.add_argument(
        "--second", action="store_true", help="add an idle link of up to twice the spare rate"
    )
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--misses", action="store_true", help="list the links that missed")
    given = parser.parse_args()
    jobs = [(given.first + n, given.stalls, given.second) for n in range(given.links)]
    with ProcessPoolExecutor(given.jobs) as pool:
        links = pd.DataFrame(pool.map(one, jobs))
    table = pd.DataFrame({kind: summary(links.query(rule)) for kind, rule in KINDS.items()}).T
    print(table.round(3).to_string())
    if given.misses:
        missed = links[~links.good | links.flag.notna() | (links.covered < 0.5)]
        dull = ["bucket", "fill", "police", "trace", "right", "cpu"]
        print(missed.drop(columns=dull).round(2).to_string(index=False))
