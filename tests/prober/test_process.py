import ast
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import pabtool.prober
from pabtool import Probe, Settings
from pabtool.probing.health import check_mesh, check_nodes
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import Mesh, loopback_mesh, loopback_nodes, measured


@pytest.fixture
def mesh(tmp_path):
    mesh = Mesh(tmp_path, loopback_nodes(2))
    yield mesh
    run(mesh, "stop")


def run(mesh, verb):
    done = subprocess.run(mesh.command("a", verb), capture_output=True, text=True, timeout=60)
    return done.stderr if done.returncode else json.loads(done.stdout)


def test_start_is_idempotent_and_follows_the_configuration(mesh):
    first = run(mesh, "start")
    assert first["changed"] and check_nodes(mesh.deployment)["a"].current
    assert run(mesh, "start") == first | {"changed": False}
    assert "already runs" in run(mesh, "serve")

    config = mesh.home("a") / "prober.json"
    config.write_text(config.read_text() + "\n")
    assert not run(mesh, "status")["current"]
    assert run(mesh, "start") == first
    config.write_text(config.read_text().replace('"bind": null', '"bind": "127.0.0.1"'))
    assert run(mesh, "reload") == first | {"changed": False, "current": False}
    assert run(mesh, "start")["pid"] not in (None, first["pid"])

    config.write_text("damaged")
    assert run(mesh, "stop") == {"changed": True, "running": False, "current": False, "pid": None}
    assert "is not a prober configuration" in run(mesh, "start")


def test_a_stale_pid_file_ends_nobody(mesh):
    (mesh.home("a") / "prober.pid").write_text(f"{os.getpid()}\n")
    assert not run(mesh, "stop")["changed"]


@pytest.mark.parametrize(
    ("kind", "port"), [(socket.SOCK_STREAM, "control_port"), (socket.SOCK_DGRAM, "probe_port")]
)
def test_a_port_in_use_is_one_line(mesh, kind, port):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", getattr(mesh.deployment.nodes["a"], port)))
        (line,) = run(mesh, "start").splitlines()
    assert "is in use" in line and f"pab_{port}" in line


def test_the_source_needs_only_python_38_and_its_standard_library():
    imported = set()
    for file in Path(pabtool.prober.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(), feature_version=(3, 8))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} <= sys.stdlib_module_names


def python38():
    for python in [shutil.which("python3.8"), *Path.home().glob(".pyenv/versions/3.8*/bin/python")]:
        check = [python, "-c", "import ssl"]
        if python and subprocess.run(check, capture_output=True).returncode == 0:
            return python
    return pytest.skip("no Python 3.8 is installed")


def test_it_runs_on_python_38(tmp_path):
    with (
        loopback_mesh(tmp_path, 2, python38()) as mesh,
        LiveNetwork(mesh.deployment, Settings()) as network,
    ):
        assert measured(network, Probe(0, 10, 40)).loss == 0
        status = check_mesh(mesh.deployment)
    assert status.healthy and status.nodes["a"].python.startswith("3.8.")
