"""What chirps save over constant-rate trains of as many packets, on networks that stand still.

python -m tests.benchmarks.chirps_vs_trains [SEEDS]
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pabtool import Settings
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

# Mbit/s, as means over the paths. Narrow intervals can be wrong, so the error is a goal too.
GOALS = {"width": 10.0, "error": 3.0}
MOST = 1000
STILL = {"drift": 0, "jump_probability": 0, "rtt": 0.05}


def costs(scenario, mode, seed):
    """For each goal: measurements, seconds, MB, error and coverage on first reaching it."""
    settings = Settings(mode=mode, concurrency=1, budget=1e6, plugins={"scenario": STILL})
    settings = scenario.adjust(settings)
    network = scenario.network(settings, seed, 0)
    tracker, truth = Tracker(network, Plan(settings, ("bb",), seed=seed)), network.truth()
    reached = {}
    while len(reached) < len(GOALS) and tracker.seq < MOST:
        tracker.run(measurements=tracker.seq + 1 + tracker.seq // 50)
        found = tracker.estimate()
        width, error = np.mean(found.upper - found.lower), np.mean(abs(found.median - truth))
        covered = np.mean((found.lower <= truth) & (truth <= found.upper))
        for goal, value in ("width", width), ("error", error):
            if value <= GOALS[goal]:
                spent = tracker.seq, network.now(), tracker.probe_bytes / 1e6
                reached.setdefault(goal, (*spent, error, covered))
    return [reached.get(goal, [np.nan] * 5) for goal in GOALS]


def main():
    seeds = range(1000, 1000 + (int(sys.argv[1]) if len(sys.argv) > 1 else 5))
    for name in "paper", "correlated", "queue":
        scenario = load_scenario(name)
        results = np.array(
            [[costs(scenario, mode, seed) for seed in seeds] for mode in ("chirp", "train")]
        )
        for column, (goal, value) in enumerate(GOALS.items()):
            print(f"{name}, to a mean {goal} of {value:g} Mbit/s")
            print_saving(*results[:, :, column])


def print_saving(chirps, trains):
    """Arrays (seeds, costs). Means are given only if every seed reached the goal."""
    for mode, rows in ("chirps", chirps), ("trains", trains):
        if missed := np.isnan(rows[:, 0]).sum():
            print(f"  {mode}: not within {MOST} measurements on {missed} of {len(rows)} seeds")
        else:
            line = "  {}: {:.0f} measurements, {:.1f} s, {:.1f} MB, error {:.1f}, coverage {:.0%}"
            print(line.format(mode, *rows.mean(axis=0)))
    saved = 1 - chirps.mean(axis=0) / trains.mean(axis=0)
    if np.isfinite(saved[:3]).all():
        print("  saved: {:.1%} of measurements, {:.1%} of time, {:.1%} of bytes".format(*saved))


if __name__ == "__main__":
    main()
