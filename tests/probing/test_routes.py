from dataclasses import replace

import pytest

from pabtool.probing.routes import trace_mesh, with_routes
from pabtool.topology.build import build_topology
from tests.probing.mesh import loopback_mesh

ROUTES = {("a", "b"): ("r1", None, "r3", "B"), ("b", "a"): ("r3", "r2", "r1", "A")}


@pytest.mark.parametrize(
    "hops",
    [
        ("r1", None, "r3", "B"),
        (None, None, "r3", "B"),
        ("r1", "r2", "r3", "B"),
        ("r1", None),
        ("r9", None),
    ],
    ids=["same", "went silent", "began to answer", "cut", "cut elsewhere"],
)
def test_not_a_route_change(hops):
    assert with_routes(build_topology(ROUTES), {("a", "b"): hops}) is None


@pytest.mark.parametrize("hops", [("r1", None, "r9", "B"), ("r1", "r3", "B")])
def test_a_route_change_keeps_the_other_paths_and_their_order(hops):
    topology = with_routes(build_topology(ROUTES), {("a", "b"): hops})
    assert [(p.src, p.hops) for p in topology.paths] == [("a", hops), ("b", ROUTES["b", "a"])]


def test_a_path_that_opens_gets_its_route():
    blocked = build_topology({("a", "b"): ("r1", None)})
    assert with_routes(blocked, {("a", "b"): ("r1", "B")}).paths[0].hops == ("r1", "B")


def test_pairs_with_a_dead_end_are_reported_and_the_rest_traced(tmp_path):
    with loopback_mesh(tmp_path, 3) as mesh:
        mesh.kill("c")
        reports = []
        routes = trace_mesh(mesh.deployment, lambda *report: reports.append(report))
        alone = replace(mesh.deployment, nodes={"a": mesh.deployment.nodes["a"]})
        assert trace_mesh(alone) == {}
    assert routes == {("a", "b"): ("127.0.0.1",), ("b", "a"): ("127.0.0.1",)}
    assert [src + dst for src, dst, _ in reports] == ["ac", "bc", "ca", "cb"]
    assert all(reason.startswith("c: no answer") for *_, reason in reports)
