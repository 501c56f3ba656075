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
