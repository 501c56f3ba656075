import time
from dataclasses import replace

import pytest

from pabtool import Probe, Settings
from pabtool.probing import routes as tracing
from pabtool.probing.live import LiveNetwork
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


@pytest.mark.parametrize(("second", "changed"), [("r8", True), ("r9", False), ("r1", False)])
def test_a_new_route_counts_only_if_a_second_trace_agrees(monkeypatch, second, changed):
    seen = iter(["r8", second])
    monkeypatch.setattr(tracing, "trace", lambda *_: ({("a", "b"): (next(seen), "B")}, {}))
    topology = tracing.retrace(None, build_topology({("a", "b"): ("r1", "B")}))
    assert (topology is not None) == changed


def test_a_large_mesh_traces_a_sample_and_other_pairs_when_they_are_probed(tmp_path, monkeypatch):
    with loopback_mesh(tmp_path, 3) as mesh:
        monkeypatch.setattr(tracing, "MAX_TRACED_PAIRS", 5)
        monkeypatch.setattr(tracing, "sample_pairs", lambda _: [("a", "b"), ("b", "c"), ("c", "a")])
        sampled = tracing.mesh_topology(mesh.deployment, trace_mesh(mesh.deployment))
        assert (len(sampled.paths), len(sampled.known_routes)) == (6, 3)
        with LiveNetwork(mesh.deployment, Settings(), sampled) as network:
            path, deadline = sampled.index("b", "a"), time.monotonic() + 30
            network.measure(Probe(path, 10, 20))
            while not network.rerouted() and time.monotonic() < deadline:
                time.sleep(0.01)
    assert network.topology.paths[path].hops == ("127.0.0.1",)
    assert len(network.topology.known_routes) == 4
