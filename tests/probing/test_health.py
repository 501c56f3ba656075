import json
from dataclasses import replace

import pytest
from typer import Typer
from typer.testing import CliRunner

from pabtool import __version__
from pabtool.cli.commands.status import command
from pabtool.deployment import locate
from pabtool.probing.health import check_nodes
from tests.probing.mesh import Mesh, loopback_mesh, loopback_nodes


@pytest.fixture
def status(monkeypatch):
    def run(deployment, *arguments):
        monkeypatch.setattr(locate, "load_deployment", lambda _: deployment)
        app = Typer()
        app.command()(command)
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


def test_a_healthy_mesh(tmp_path, status):
    with loopback_mesh(tmp_path, 2) as mesh:
        result = status(replace(mesh.deployment, left_out={"z": "no Python 3.8"}), "--json")
    data = json.loads(result.stdout)
    assert result.exit_code == 0 and data["healthy"]
    assert data["left_out"] == [{"name": "z", "reason": "no Python 3.8"}]
    assert [pair["udp"] for pair in data["pairs"]] == [True, True]
    node = data["nodes"][0]
    assert (node["version"], node["current"]) == (__version__, True)
    assert abs(node["clock_offset"]) < 2 and node["pacing"]["median_us"] >= 0


def test_faults_are_named_and_names_stay_text(tmp_path, status):
    a, b, c = loopback_nodes(3)
    mesh = Mesh(tmp_path, [a, b, replace(c, name="[red]c\x1b[2J")])
    # As when its NAT address has changed, b is not where its peers look for it.
    config = mesh.home("b") / "prober.json"
    config.write_text(config.read_text().replace('"bind": null', '"bind": "127.0.0.2"'))
    try:
        mesh.start("a", "b")
        result = status(mesh.deployment)
    finally:
        mesh.kill(*mesh.processes)
    assert result.exit_code == 1
    assert "UDP passes on 1 of 2 paths" in result.stdout
    assert "a -> b: nothing reaches b at 127.0.0.1" in result.stdout
    assert "set pab_probe_address=127.0.0.2" in result.stdout
    assert "b: runs other code or settings" in result.stdout
    assert "[red]c?[2J: no answer" in result.stdout


def test_a_renewed_certificate_makes_a_running_prober_outdated(tmp_path):
    with loopback_mesh(tmp_path, 2) as mesh:
        mesh.authority.issue(["a"], renew=True)
        nodes = check_nodes(mesh.deployment)
    assert [(node.error, node.current) for node in nodes.values()] == [(None, False), (None, True)]
