"""Belief propagation with the linear-time min factor, against B×B matrices, at 72 paths.

python -m tests.benchmarks.propagation
"""

import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from pabtool import Probe, Settings
from pabtool.inference.grid import rate_grid
from pabtool.inference.likelihood import log_likelihood
from pabtool.inference.minfactor import from_log
from pabtool.inference.propagation import FactorGraph, uniform_priors
from pabtool.simulation.scenarios import load_scenario
from tests.inference.models import MatrixPropagation

SWEEPS, ROUNDS = 5, 15


def seconds_per_sweep(sweep):
    start = time.perf_counter()
    for _ in range(SWEEPS):
        sweep()
    return (time.perf_counter() - start) / SWEEPS


def compare(topology, logs):
    """Both versions sweep every path, from the same start, the same number of times."""
    priors, paths = uniform_priors(topology, logs.shape[1]), np.arange(len(logs))
    graph, plain = FactorGraph(topology, priors), MatrixPropagation(topology, priors, from_log(logs))
    for path in paths:
        graph.add(path, logs[path])
    linear, matrices = seconds_per_sweep(lambda: graph.sweep(paths)), seconds_per_sweep(plain.sweep)
    return linear, matrices, np.abs(graph.link_beliefs - plain.link_beliefs()).max()


def main():
    scenario = load_scenario("static")
    settings = scenario.adjust(Settings())
    network, rates = scenario.network(settings, 1000, 0), rate_grid(settings)
    chirps = [network.measure(Probe(path, 1, 100)) for path in range(len(scenario.topology.paths))]
    logs = np.array([log_likelihood(chirp, rates, settings) for chirp in chirps])
    linear, matrices, difference = np.array(
        [compare(scenario.topology, logs) for _ in range(ROUNDS)]
    ).T
    print(f"one sweep of {len(logs)} measured paths, {len(rates)} rates; median of {ROUNDS} rounds")
    print(f"  B×B matrices  {np.median(matrices) * 1e3:6.2f} ms")
    print(f"  linear time   {np.median(linear) * 1e3:6.2f} ms")
    print(f"  ratio         {np.median(matrices / linear):6.1f}")
    print(f"largest difference in a link's belief after {SWEEPS} sweeps: {difference.max():.1e}")


if __name__ == "__main__":
    main()
