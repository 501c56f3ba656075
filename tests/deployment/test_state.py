import json

import pytest

from pabtool import PabError
from pabtool.fleet.state import STATE_FILE, Deployment, Node
from pabtool.prober.config import Caps


@pytest.fixture
def deployment(tmp_path):
    nodes = [
        Node("a", "192.0.2.1", caps=Caps(max_rate=50)),
        Node("b", "192.0.2.2", ssh=("ssh", "b")),
    ]
    dormant = {"c": Node("c", "192.0.2.3")}
    return Deployment(tmp_path, {node.name: node for node in nodes}, {"c": "timed out"}, dormant)


def test_it_is_read_as_it_was_saved(deployment):
    assert deployment.save() and not deployment.save()
    assert Deployment.load(deployment.state_dir) == deployment


@pytest.mark.parametrize(
    ("text", "advice"),
    [(None, "nothing is deployed"), ("[", "damaged"), ('{"format_version": 99}', "upgrade")],
)
def test_an_unusable_file_gets_advice(tmp_path, text, advice):
    if text:
        (tmp_path / STATE_FILE).write_text(text)
    with pytest.raises(PabError, match=advice):
        Deployment.load(tmp_path)


def test_behind_ssh_the_control_port_stays_on_loopback(deployment):
    a, b = (json.loads(deployment.prober_config(name)) for name in "ab")
    assert (a["control_bind"], b["control_bind"]) == (None, "127.0.0.1")
    assert list(a["peers"]) == ["b", "c"]


def test_a_destination_may_answer_its_source_but_not_probe_it(tmp_path):
    peers = {"sender": frozenset({"hub"}), "hub": frozenset({"hub", "leaf"}), "leaf": frozenset()}
    nodes = {name: Node(name, "192.0.2.1", site="x", peers=peers[name]) for name in peers}
    Deployment(tmp_path, nodes).save()
    deployment = Deployment.load(tmp_path)
    assert deployment.nodes == nodes
    assert list(deployment.pairs()) == [("sender", "hub"), ("hub", "leaf")]
    assert deployment.probes("hub", "leaf") and not deployment.probes("leaf", "hub")
    hub = json.loads(deployment.prober_config("hub"))
    assert (list(hub["peers"]), list(hub["sources"])) == (["leaf"], ["sender"])


def test_groups_of_a_thousand_hosts_are_stored_once(tmp_path):
    names = [f"host{number}" for number in range(1000)]
    halves = frozenset(names[::2]), frozenset(names[1::2])
    nodes = {name: Node(name, "192.0.2.1", peers=halves[1 - n % 2]) for n, name in enumerate(names)}
    Deployment(tmp_path, nodes).save()
    assert (tmp_path / STATE_FILE).stat().st_size < 300 * len(names)
    assert len(Deployment.load(tmp_path).targets("host0")) == 500


def test_the_default_caps_of_the_first_format_are_not_taken_for_the_users(tmp_path):
    caps = {"max_rate": 50.0, "max_packets": 5000, "max_seconds": 60.0}
    node = {"name": "a", "address": "192.0.2.1", "control_port": 7470, "probe_port": 7471}
    node |= {"control_host": None, "bind": None, "ssh": None, "caps": caps}
    state = {"format_version": 1, "nodes": [node], "left_out": {}, "dormant": []}
    (tmp_path / STATE_FILE).write_text(json.dumps(state))
    assert Deployment.load(tmp_path).nodes == {"a": Node("a", "192.0.2.1", caps=Caps(max_rate=50))}

    chosen = Deployment(tmp_path, {"a": Node("a", "192.0.2.1", caps=Caps(**caps))})
    chosen.save()
    assert Deployment.load(tmp_path) == chosen
