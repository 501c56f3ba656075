"""Rate limiters drawn at random, in virtual time: how soon each is found, and whether it stays so.

Seeds from 1000 are kept for reporting: tune on lower ones, with --first 0.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from pabtool.simulation.wan import Habits
from tests.plugins.spare.rig import pair, rows_of, verdict

KINDS = {
    "shapers": "not police",
    "policers": "police",
    "bucket under 500 kB": "bucket < 5e5",
    "bucket of 2 to 4 MB": "bucket >= 2e6",
    "line under 4 times as fast": "rate < 4 * fill",
    "all": "fill > 0",
}
# A limiter that was found gets the first of these times to be read, and is judged for the second.
READING, JUDGED = 10, 30


def random_limiter(seed, shared=False):
    rng = np.random.default_rng([seed, 2])

    def between(least, most):
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    fill = between(3, 200)
    link = Habits(
        fill=fill,
        bucket=between(1e5, 4e6) if rng.random() < 0.6 else rng.uniform(2e6, 4e6),
        rate=fill * between(1.5, 30) if rng.random() < 0.75 else None,
        police=rng.random() < 0.5,
        queue=int(max(40, fill * between(0.03, 0.3) / 0.012)),
        delay=between(0.5, 60),
        loss=between(0.002, 0.02) * (rng.random() < 0.15),
    )
    others = {"cross": fill * rng.uniform(0.1, 0.6), "rate": link.rate or 100 * fill}
    return link.model_copy(update=others) if shared else link


def one(job):
    seed, budget, patience, shared = job
    link = random_limiter(seed, shared)
    tracker = pair(link, back="rate=20", seed=seed, budget=budget)
    estimator, forward = tracker.estimators["bp-grid"], np.array([0])

    def seen():
        return estimator.traits(forward, tracker.now()).bucket_bytes[0] > 0

    while tracker.now() < patience and not seen():
        tracker.run(duration=1, until=seen)
    row = {"seed": seed, **link.model_dump(), "found": np.inf, "good": False, "unsafe": False}
    if seen():
        row["found"] = tracker.now()
        tracker.run(duration=READING + JUDGED)
        tracker.finish()
        rows = rows_of(tracker)
        later = rows[rows.time >= min(row["found"] + READING, rows.time.max())]
        judged = verdict(later, link.spare(0), 0.15)
        row |= vars(judged) | {"good": judged.good, "unsafe": judged.safe_share < 0.9}
    return row


def summary(links):
    found = links[np.isfinite(links.found)]
    return {
        "links": len(links),
        "found": len(found),
        "in 40 s": (links.found <= 40).sum(),
        "median s": found.found.median(),
        "longest s": found.found.max(),
        "then right and safe": found.good.sum(),
        "then unsafe": found.unsafe.sum(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--budget", type=float, default=20)
    parser.add_argument("--patience", type=float, default=150, help="seconds to wait for each")
    parser.add_argument("--shared", action="store_true", help="others use 10 to 60%% of each")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--misses", action="store_true", help="list the links that missed")
    given = parser.parse_args()
    jobs = [
        (given.first + n, given.budget, given.patience, given.shared) for n in range(given.links)
    ]
    with ProcessPoolExecutor(given.jobs) as pool:
        links = pd.DataFrame(pool.map(one, jobs)).astype({"rate": float})
    table = pd.DataFrame({kind: summary(links.query(rule)) for kind, rule in KINDS.items()}).T
    print(table.round().to_string(float_format="{:.0f}".format))
    if given.misses:
        dull = ["burst", "jitter", "slot", "trace", "right", "good", "unsafe"]
        print(links[~links.good].drop(columns=dull).round(2).to_string(index=False))
