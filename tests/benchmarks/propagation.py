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
from tests.inference.models import MatrixPropagation, SharedMatrixPropagation

SWEEPS, ROUNDS = 5, 15
REFERENCES = {
    "B×B matrices, a sum for each link": MatrixPropagation,
    "B×B matrices, sums shared along a path": SharedMatrixPropagation,
}


def seconds_per_sweep(sweep):
    start = time.perf_counter()
    for _ in range(SWEEPS):
        sweep()
    return (time.perf_counter() - start) / SWEEPS


def compare(reference, topology, rates, logs):
    """Both versions sweep every path, from the same start, the same number of times."""
    priors, paths = uniform_priors(topology, rates), np.arange(len(logs))
    graph, plain = FactorGraph(topology, priors), reference(topology, priors, from_log(logs))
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
    print(f"one sweep of {len(logs)} measured paths, {len(rates)} rates; median of {ROUNDS} rounds")
    for name, reference in REFERENCES.items():
        rounds = [compare(reference, scenario.topology, rates, logs) for _ in range(ROUNDS)]
        linear, matrices, difference = np.array(rounds).T
        print(
            f"{name}: {np.median(matrices) * 1e3:.1f} ms against {np.median(linear) * 1e3:.2f} ms, "
            f"{np.median(matrices / linear):.1f} times; beliefs within {difference.max():.0e}"
        )


if __name__ == "__main__":
    main()
