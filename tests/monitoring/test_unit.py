"""`monitor --install`, with a `systemctl` that only takes notes. `make test-vm` has a real one."""

import os
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest

from pabtool import PabError
from pabtool.cli import unit
from pabtool.cli.monitoring import Monitor
from pabtool.cli.planning import Choices
from pabtool.cli.unit import Unit
from pabtool.fleet.state import Deployment, Node
from pabtool.topology.files import save_topology
from tests.needs import find_tool
from tests.tracking.fakes import star


@pytest.fixture
def calls(tmp_path, monkeypatch):
    (folder := tmp_path / "bin").mkdir()
    for name in ("systemctl", "loginctl"):
        (folder / name).write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/{name}.log\nexit $STATUS\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("STATUS", "0")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("PABTOOL_TOKEN", raising=False)
    monkeypatch.setattr(unit, "SYSTEM_UNITS", tmp_path / "system")
    return lambda: (tmp_path / "systemctl.log").read_text().splitlines()


@pytest.fixture
def monitor(tmp_path, monkeypatch, calls):
    deployment = Deployment(tmp_path / "state", {name: Node(name, "127.0.0.1") for name in "ab"})
    deployment.save()
    save_topology(star("ab"), deployment.topology_file)
    monkeypatch.chdir(tmp_path)
    here = tmp_path.relative_to(tmp_path)
    return Monitor(here / "my run", here / "state", Choices(assignments=["keep=7d"]), ":0")


@pytest.mark.parametrize(("user", "folder"), [(0, "system"), (1000, "config/systemd/user")])
def test_install_and_uninstall(monitor, calls, tmp_path, monkeypatch, capsys, user, folder):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monitor.install()
    file = tmp_path / folder / (name := "pabtool-monitor-my_run.service")
    settings = dict(line.split("=", 1) for line in file.read_text().splitlines() if "=" in line)
    assert shlex.split(settings["ExecStart"]) == [
        *(sys.executable, "-P", "-m", "pabtool", "monitor", f"--inventory={tmp_path}/state"),
        *(f"--output={tmp_path}/my run", "--serve=:0", "--set=keep=7d"),
    ]
    assert (settings["Restart"], settings["NoNewPrivileges"]) == ("always", "yes")
    assert settings.get("ProtectSystem") == (None if user else "strict")
    assert "@system-service" not in file.read_text()
    scope = "--user " if user else ""
    assert calls()[-2:] == [f"{scope}enable {name}", f"{scope}restart {name}"]
    assert "a day" in capsys.readouterr().err

    monitor.install()
    with pytest.raises(PabError, match="a folder of another name"):
        replace(monitor, folder=tmp_path / "elsewhere" / "my run").install()
    monitor.uninstall()
    assert calls()[-3:-1] == [f"{scope}stop {name}", f"{scope}disable {name}"]
    assert not file.exists()
    assert (tmp_path / "my run").is_dir()
    with pytest.raises(PabError, match="there is no"):
        monitor.uninstall()


@pytest.mark.parametrize(
    ("changes", "environment", "message"),
    [
        ({"choices": Choices(assignments=["keep=7"])}, {}, "with its unit"),
        ({"address": "0.0.0.0:0"}, {}, "needs a token"),
        ({}, {"PABTOOL_TOKEN": "secret"}, "--token-file"),
        ({}, {"STATUS": "1"}, "daemon-reload` failed"),
        ({}, {"PATH": ""}, "has no systemd"),
    ],
)
def test_a_refused_install_leaves_nothing(
    monitor, tmp_path, monkeypatch, changes, environment, message
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(PabError, match=message):
        replace(monitor, **changes).install()
    assert not [*tmp_path.rglob("*.service"), *tmp_path.glob("my run")]


def test_a_line_break_cannot_add_a_setting(tmp_path):
    with pytest.raises(PabError, match="printable"):
        Unit(tmp_path, True).text(["--set=a\nUser=0"], 1000)


def test_systemd_accepts_the_unit_and_keeps_odd_names_as_text(tmp_path):
    odd = Unit(tmp_path / 'a "b" 100%h $HOME \\ ;', system=True)
    text = odd.text([f"--output={odd.run}"], os.getuid())
    assert r'/a \"b\" 100%%h $$HOME \\ ;"' in text
    (file := tmp_path / odd.name).write_text(text)
    command = [find_tool("systemd-analyze"), "verify", "--man=no", file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert odd.name not in done.stderr
