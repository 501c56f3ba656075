"""What is decided about a node before anything is installed: its Python, folder and unit."""

import json
import os
import runpy
import socket
import subprocess
import sys
from types import SimpleNamespace

import jinja2
import pytest

from pabtool.deployment.ansible import PLAYBOOKS
from pabtool.deployment.hosts import Host
from pabtool.deployment.orders import node_service

ROLE = PLAYBOOKS / "roles/pab_node"


@pytest.fixture(scope="module")
def preflight():
    return SimpleNamespace(**runpy.run_path(str(ROLE / "action_plugins/pab_preflight.py")))


def inspect(preflight, folder, **changes):
    """The facts of this machine, as if it had systemd."""
    for name, line in {"systemctl": "echo systemd 219", "loginctl": "echo Linger=yes"}.items():
        (folder / name).write_text(f"#!/bin/sh\n{line}\n")
        (folder / name).chmod(0o755)
    request = {
        "name": "127.0.0.1",
        "addresses": ["127.0.0.1"],
        "may_use_login_address": False,
        "home": str(folder / "home"),
        "former_homes": [],
        "system_home": "/var/lib/pabtool-a",
        "wants_systemd": True,
        "wants_account": False,
        "least_python": [3, 8],
    }
    script = preflight._script([sys.executable], request | changes)
    said = subprocess.check_output(["/bin/sh"], input=script, env={"PATH": str(folder)}).decode()
    return json.loads(said.splitlines()[0].removeprefix(preflight.MARKER))


def test_a_python_too_old_for_ansible_is_named(preflight, tmp_path):
    facts = inspect(preflight, tmp_path, least_python=[3, 99])
    assert "too old for ansible-core" in preflight._unfitness(facts)
    # So undeploy runs no module there, whose failure would be taken for a prober that remains.
    assert not facts["is_installed"]
    (tmp_path / "installed.json").touch()
    facts = inspect(preflight, tmp_path, former_homes=[str(tmp_path)])
    assert facts["is_installed"] and preflight._unfitness(facts) is None


@pytest.mark.skipif(os.geteuid() != 0, reason="only root installs system units")
def test_an_account_gets_a_folder_that_it_can_reach(preflight, tmp_path):
    def home(asked):
        return inspect(preflight, tmp_path, home=asked, wants_account=True)["home"]

    assert home("/no/such/folder") == "/no/such/folder"
    for unfit in ("~/.pabtool-a", str(tmp_path / "closed to others"), "/usr"):
        assert home(unfit) == "/var/lib/pabtool-a"


def test_names_are_not_looked_up_in_the_forked_worker(preflight, monkeypatch):
    monkeypatch.delattr(socket, "getaddrinfo")
    assert preflight._addresses("localhost")[0] == "127.0.0.1"


def unit_text(scope, version, account=None):
    facts = {"python": "/p", "home": "/h", "user_home": "/u", "hostname": "a", "systemd": scope}
    found = {"facts": facts | {"systemd_version": version}}
    found["settings"] = {"unit_dir": None, "account": account}
    templates = jinja2.Environment(trim_blocks=True)
    templates.filters["to_json"] = json.dumps
    template = templates.from_string((ROLE / "templates/prober.service.j2").read_text())
    plan = node_service(Host("a", preflight=found))
    return template.render(pab_node_preflight=found, pab_node_plan=plan)


def test_only_a_system_unit_names_an_account():
    assert "\nUser=pabtool-" in unit_text("system", 252)
    assert "\nUser=probe\n" in unit_text("system", 252, "probe")
    assert "User=" not in unit_text("system", 252, "root") + unit_text("user", 252, "probe")


@pytest.mark.parametrize("scope", ["system", "user"])
def test_an_old_systemd_gets_nothing_that_it_would_half_understand(scope):
    # An unknown group leaves an allow list empty; ProtectHome is older than ReadWritePaths.
    assert "SystemCallFilter=@system-service" in unit_text(scope, 239)
    assert "SystemCallFilter=~" in unit_text(scope, 238) and "@" not in unit_text(scope, 238)
    assert "ProtectHome" not in unit_text(scope, 219)
