"""bp-grid against bp-pf and kalman in five scenarios, each steering its own probes.

python -m tests.benchmarks.accuracy [SCENARIO...] [--repeats N] [--cache FILE]
"""

import argparse
import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pabtool import Settings
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

# Tuning uses the seeds below this one.
SEED = 1000
MEASUREMENTS = 1000
MOST_ERROR = {"paper": 0.88, "jumps": 0.82, "correlated": 0.88, "queue": 1, "trace": 1}
ABILENE = Path(__file__).parents[3] / "shared" / "data" / "abilene" / "topology.json"


def score(scenario, estimator, repeat):
    """MAE, coverage, width and kB a measurement. Estimates are judged on the slice after them."""
    settings = scenario.adjust(Settings())
    network = scenario.network(settings, SEED, repeat)
    tracker = Tracker(network, Plan(settings, (estimator,), seed=SEED), repeat=repeat)
    rows = []
    while tracker.seq < MEASUREMENTS:
        found = tracker.published.get(estimator)
        if tracker.step() and found:
            truth = network.truth()
            holds = (found.lower <= truth) & (truth <= found.upper)
            rows.append(np.mean([abs(found.median - truth), holds, found.upper - found.lower], 1))
    return [*np.mean(rows, axis=0), tracker.probe_bytes / MEASUREMENTS / 1e3]


def scores(scenario, estimator, repeats, cache):
    """(repeats, 4). `cache` is a file of JSON lines, which spares running a repeat again."""
    lines = cache.read_text().splitlines() if cache and cache.exists() else []
    known = {tuple(key): row for key, row in map(json.loads, lines)}
    keys = [(scenario.name, estimator, repeat) for repeat in range(repeats)]
    for key in (key for key in keys if key not in known):
        known[key] = score(scenario, estimator, key[-1])
        if cache:
            with cache.open("a") as file:
                print(json.dumps([key, known[key]]), file=file)
    return np.array([known[key] for key in keys])


def compare(ours, baseline, name):
    ratio = ours[:, 0].mean() / baseline[:, 0].mean()
    residuals = (ours[:, 0] - ratio * baseline[:, 0]) / baseline[:, 0].mean()
    margin = 2 * residuals.std() / np.sqrt(len(ours))
    print(f"  MAE over bp-pf's {ratio:.3f} ± {margin:.3f} (target: under {MOST_ERROR[name]})")
    print(f"  coverage {ours[:, 1].mean():.1%} (target: 92 to 98%)")
    target = " (target: at most 0.5)" if name == "paper" else ""
    print(f"  bytes over bp-pf's {ours[:, 3].mean() / baseline[:, 3].mean():.2f}{target}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(MOST_ERROR))
    parser.add_argument("--estimators", default="bp-grid,bp-pf,kalman")
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--cache", type=Path, help="keep scores here, and reuse those that are")
    arguments = parser.parse_args()
    if unknown := set(arguments.scenarios) - set(MOST_ERROR):
        parser.error(f"no such scenario: {', '.join(unknown)}")
    for name in arguments.scenarios:
        if name == "trace" and not ABILENE.exists():
            print(f"trace: skipped, as {ABILENE} is absent")
            continue
        scenario, results = load_scenario(name, ABILENE if name == "trace" else None), {}
        print(f"{name:<12}{'MAE':>7}{'coverage':>10}{'width':>7}{'kB':>7}")
        for estimator in arguments.estimators.split(","):
            results[estimator] = scores(scenario, estimator, arguments.repeats, arguments.cache)
            error, coverage, width, size = results[estimator].mean(axis=0)
            print(
                f"  {estimator:<10}{error:7.2f}{coverage:10.1%}{width:7.1f}{size:7.1f}", flush=True
            )
        if {"bp-grid", "bp-pf"} <= set(results):
            compare(results["bp-grid"], results["bp-pf"], name)


if __name__ == "__main__":
    main()
