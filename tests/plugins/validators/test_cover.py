from itertools import combinations

import numpy as np
import pytest

from pab_plugins.validators.cover import exact_cover, greedy_cover
from pabtool import Topology


def mesh(routes):
    return Topology.of((f"s{i}", "d", map(str, links)) for i, links in enumerate(routes))


def covers(topology, paths):
    return {link for path in paths for link in topology.paths[path].links} == set(topology.links)


@pytest.mark.parametrize("seed", range(5))
def test_the_exact_cover_is_as_small_as_any(seed):
    rng = np.random.default_rng(seed)
    topology = mesh(rng.choice(14, rng.integers(1, 5), replace=False) for _ in range(12))
    exact = exact_cover(topology, 60)

    assert covers(topology, exact)
    assert covers(topology, greedy_cover(topology))
    assert not any(covers(topology, fewer) for fewer in combinations(range(12), len(exact) - 1))


def test_greed_is_not_always_best():
    topology = mesh(["abc", "def", "abde"])
    assert exact_cover(topology, 60).tolist() == [0, 1]
    assert greedy_cover(topology).tolist() == [0, 1, 2]
