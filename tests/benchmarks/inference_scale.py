"""What bp-grid and its sampler cost as the mesh grows, and how soon they know a large one.

python -m tests.benchmarks.inference_scale [cost] [convergence]
"""

import os
import resource
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pabtool import Measurement, Settings
from pabtool.plugin.registry import Registry
from pabtool.simulation.scenarios import load_scenario

MESHES = ("mesh-9", "hosts-32", "hosts-100")
SEEDS = (1000, 1001, 1002)


class Steering:
    """The estimator and the sampler alone, with the processor time that they take."""

    def __init__(self, scenario, mesh, seed):
        scenario = load_scenario(scenario, Path(mesh))
        self.settings, topology = scenario.adjust(Settings()), scenario.topology
        self.network = scenario.network(self.settings, seed, 0)
        self.estimator = Registry().estimator("bp-grid", topology, self.settings, seed)
        self.sampler = Registry().sampler("information", topology, self.settings, seed)
        self.paths = np.arange(len(topology.paths))
        self.seq, self.steering, self.publishing = 0, 0.0, 0.0

    def next_slice(self):
        allowed = np.ones(len(self.paths), bool)
        for _ in range(self.settings.slice_length):
            self.steering -= time.process_time()
            probe = self.sampler.choose(self.estimator, allowed, self.network.now())
            self.steering += time.process_time()
            if isinstance(result := self.network.measure(probe), Measurement):
                self.steering -= time.process_time()
                self.estimator.update(result)
                self.sampler.observe(result)
                self.steering += time.process_time()
                self.seq += 1
        self.publishing -= time.process_time()
        estimates = self.estimator.estimate(self.paths, self.network.now())
        self.publishing += time.process_time()
        return estimates


def cost():
    for scenario, evidence in (("paper", "outcomes"), ("queue", "output rates")):
        print(f"Milliseconds a measurement, from {evidence}; every path is published every 10")
        runs = [Steering(scenario, mesh, SEEDS[0]) for mesh in MESHES]
        # In turns, so that a busy machine slows all sizes alike.
        for _ in range(5):
            for run in runs:
                for _ in range(10):
                    run.next_slice()
        totals = [1e3 * (run.steering + run.publishing) / run.seq for run in runs]
        for run, total, target in zip(runs, totals, ("about 3", "", "at most 20"), strict=True):
            steering = 1e3 * run.steering / run.seq
            print(
                f"  {len(run.paths):5} paths: {steering:4.1f} to choose and update, "
                f"{total:4.1f} with publishing" + (f" (target: {target})" if target else "")
            )
        print(f"  from 992 to 9,900 paths: {totals[2] / totals[1]:.1f} times (target: at most 12)")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Peak memory: {peak:.0f} MB (target: under 1,000)")


def convergence():
    counts = []
    for seed in SEEDS:
        run, error = Steering("static", MESHES[-1], seed), np.inf
        while error >= 5 and run.seq < len(run.paths):
            error = np.abs(run.next_slice().median - run.network.truth()).mean()
        counts.append(run.seq)
    print(f"Measurements until 9,900 static paths are within 5 Mbit/s on average: {counts}")
    print("  (target: under 1,980)")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cost", "convergence"):
        {"cost": cost, "convergence": convergence}[name]()
