"""Taking up deploys. No prober runs, and nothing is sent."""

import pytest

from pabtool import Settings
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import REVISION_FILE, Deployment, Node
from pabtool.topology.files import save_topology
from pabtool.tracking import following
from pabtool.tracking.following import FollowedNetwork
from tests.tracking.fakes import star
from tests.tracking.test_resume import via


def deploy(folder, hosts, finished=None, address="127.0.0.1"):
    deployment = Deployment(folder, {name: Node(name, address) for name in hosts})
    deployment.save()
    Authority(folder).issue(hosts)
    save_topology(star(hosts), deployment.topology_file)
    if finished:
        (folder / REVISION_FILE).write_text(finished)


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "_LOOK_SECONDS", 0)
    deploy(tmp_path, "abcd", "first")
    with FollowedNetwork(tmp_path, Settings()) as network:
        yield network


def test_a_deploy_counts_once_it_has_finished(network, tmp_path):
    deploy(tmp_path, "ebc")
    assert network.rerouted() is None
    deploy(tmp_path, "ebc", "second")
    topology = network.rerouted()
    assert (topology.hosts, topology.active.sum()) == (tuple("abcde"), 6)
    assert network.rerouted() is None


def test_a_new_address_is_taken_up_and_newer_routes_are_kept(network, tmp_path, monkeypatch):
    network.topology, reloaded = via("x"), []
    monkeypatch.setattr(network, "reload", lambda *given: reloaded.append(given))
    deploy(tmp_path, "abcd", "second", address="127.0.0.2")
    assert network.rerouted() == via("x")
    ((deployment, topology),) = reloaded
    assert (deployment.nodes["a"].address, topology) == ("127.0.0.2", via("x"))


def test_a_damaged_deployment_changes_nothing_until_it_is_mended(network, tmp_path):
    deploy(tmp_path, "ab", "second")
    (tmp_path / "topology.json").write_text("{")
    assert network.rerouted() is None
    assert "topology.json" in network.notes()[0]
    deploy(tmp_path, "ab")
    assert network.rerouted().active.sum() == 2
    assert not network.notes()
