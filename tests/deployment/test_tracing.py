from pabtool.deployment import tracing
from pabtool.fleet.state import Deployment, Node
from pabtool.probing import routes
from pabtool.topology.files import load_topology


def traced(deployment, monkeypatch, pairs, dead=()):
    def trace_mesh(_, report):
        for pair in dead:
            report(*pair, "timed out")
        return {(s, d): (f"r-{s}", "core", f"r-{d}", f"at-{d}") for s, d in pairs}

    monkeypatch.setattr(tracing, "trace_mesh", trace_mesh)
    topology, problems = tracing.trace_topology(deployment)
    assert tracing.store_topology(deployment, topology, check=False)
    return load_topology(deployment.topology_file), problems


def test_a_sample_of_routes_gives_every_chosen_pair_a_path(tmp_path, monkeypatch):
    nodes = {n: Node(n, "192.0.2.1", site="x", peers=frozenset("abc")) for n in "abcd"}
    deployment = Deployment(tmp_path, nodes)
    monkeypatch.setattr(routes, "MAX_TRACED_PAIRS", 4)
    sample = [("a", "b"), ("b", "c"), ("c", "a"), ("d", "a")]
    topology, _ = traced(deployment, monkeypatch, sample)
    assert {(path.src, path.dst) for path in topology.paths} == set(deployment.pairs())
    assert topology.sites == deployment.sites
    assert len((tmp_path / "routes.csv").read_text().splitlines()) == 1 + len(sample)


def test_a_pair_that_failed_is_not_guessed(tmp_path, monkeypatch):
    deployment = Deployment(tmp_path, {n: Node(n, "192.0.2.1", site=n) for n in "ab"})
    topology, problems = traced(deployment, monkeypatch, [("a", "b")], dead=[("b", "a")])
    assert len(topology.paths) == 1 and problems == ["b -> a: timed out"]
    assert topology.sites == {"a": "a", "b": "b"}
