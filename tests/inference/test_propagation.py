import numpy as np
import pytest

from pabtool import Topology
from pabtool.inference.propagation import FactorGraph, uniform_priors
from pabtool.simulation.scenarios import load_scenario
from tests.inference.models import MatrixPropagation, enumerate_marginals


def random_tree(rng, links=6):
    """Each path shares one link with the earlier ones, so the factor graph has no loop."""
    routes, used = [], 1
    while used < links:
        new = min(int(rng.integers(3)), links - used)
        routes.append(rng.permutation([rng.integers(used), *range(used, used + new)]))
        used += new
    return Topology.of((f"s{i}", "d", map(str, route)) for i, route in enumerate(routes))


@pytest.mark.parametrize("seed", range(8))
def test_equals_enumeration_on_trees(seed):
    rng = np.random.default_rng(seed)
    topology = random_tree(rng)
    priors = rng.dirichlet(np.ones(4), len(topology.links))
    graph, likelihoods = FactorGraph(topology, priors, tolerance=1e-14, max_sweeps=20), {}
    # Drawn with replacement: some paths are measured twice, and some never.
    for path in rng.integers(len(topology.paths), size=len(topology.paths)):
        likelihood = rng.random(4) ** 3
        likelihoods[path] = likelihoods.get(path, 1) * likelihood
        graph.add(path, np.log(likelihood))
        graph.propagate(np.array([path]))

    links, paths = enumerate_marginals(topology, priors, likelihoods)
    assert graph.link_beliefs == pytest.approx(links, abs=1e-10)
    assert graph.beliefs(np.arange(len(paths))) == pytest.approx(paths, abs=1e-10)


def test_equals_the_matrix_version_on_a_mesh_with_loops():
    topology = load_scenario("paper").topology
    likelihoods = np.random.default_rng(0).random((72, 20)) ** 4
    priors = uniform_priors(topology, np.arange(20.0))
    graph, plain = FactorGraph(topology, priors), MatrixPropagation(topology, priors, likelihoods)
    for path, likelihood in enumerate(likelihoods):
        graph.add(path, np.log(likelihood))
    for _ in range(3):
        graph.sweep(graph.measured)
        plain.sweep()
    assert graph.link_beliefs == pytest.approx(plain.link_beliefs(), abs=1e-10)


def test_contradictory_evidence_leaves_proper_beliefs():
    topology = Topology.of([("a", "b", "x"), ("a", "c", "xy"), ("d", "c", "y")])
    graph = FactorGraph(topology, uniform_priors(topology, np.arange(100.0)))
    for path, pab in enumerate([5, 90, 5]):
        graph.add(path, -1e6 * (np.arange(100) - pab) ** 2)
        graph.propagate(np.array([path]))
    for beliefs in graph.link_beliefs, graph.beliefs(np.arange(3)):
        assert (beliefs >= 0).all()
        assert beliefs.sum(axis=1) == pytest.approx(1)


def test_restart_forgets_every_measurement():
    topology = Topology.of([("a", "b", "xy"), ("a", "c", "xz")])
    priors = uniform_priors(topology, np.arange(10.0))
    used, fresh = FactorGraph(topology, priors), FactorGraph(topology, priors)
    used.add(0, -np.arange(10.0))
    used.propagate(used.measured)
    used.restart(priors)
    for graph in used, fresh:
        graph.add(0, np.arange(10.0))
        graph.propagate(graph.measured)
    assert (used.link_beliefs == fresh.link_beliefs).all()
