from itertools import pairwise
from pathlib import Path

import pytest

from pabtool import PabError
from pabtool.simulation.meshes import find_topology, synthetic_mesh


@pytest.mark.parametrize(
    ("name", "paths", "links"), [("mesh-9", 72, 134), ("mesh-8.json", 56, 119)]
)
def test_the_built_in_meshes_have_the_papers_sizes(name, paths, links):
    topology = find_topology(Path(name))
    assert (len(topology.paths), len(topology.links)) == (paths, links)


@pytest.mark.parametrize("hosts", [2, 4, 32])
def test_a_synthetic_mesh_has_an_unbroken_route_for_every_pair(hosts):
    topology = find_topology(Path(f"hosts-{hosts}"))
    assert len(topology.positions) == hosts * (hosts - 1)
    for route in topology.paths:
        wires = [hop.split(">") for hop in route.hops]
        assert (wires[0][0], wires[-1][1]) == (route.src, route.dst)
        assert all(before[1] == after[0] for before, after in pairwise(wires))
    assert len({tuple(paths) for paths in topology.link_paths}) == len(topology.links)


def test_the_seed_decides_the_mesh():
    assert synthetic_mesh(16, 1) == synthetic_mesh(16, 1) != synthetic_mesh(16, 2)


@pytest.mark.parametrize("hosts", [1, 100_000])
def test_sizes_beyond_the_limits_are_refused(hosts):
    with pytest.raises(PabError, match="2 to 5000 hosts"):
        synthetic_mesh(hosts)
