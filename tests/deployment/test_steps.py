"""The controller's decisions, from made-up task results. Nothing is contacted."""

import shutil
import subprocess
import sys
import zipfile
from io import BytesIO

import pytest
import yaml

from pabtool.deployment import locate
from pabtool.deployment.ansible import PLAYBOOKS
from pabtool.deployment.bundle import build_zipapp
from pabtool.deployment.ledger import Ledger
from pabtool.deployment.spelling import known_variables
from pabtool.deployment.steps import Controller, run_step
from pabtool.errors import PabError
from pabtool.fleet.state import CONTROL_PORT, PROBE_PORT, Deployment

DOWN = {"problem": "unreachable: timed out"}
CAPS = dict.fromkeys(["max_rate", "max_packets", "max_seconds"])
UNSET = dict.fromkeys(["probe_address", "bind_address", "control_address", "unit_dir"])


def up(number, is_proxied=False, address=None, **settings):
    address = address or f"192.0.2.{number}"
    defaults = {"control": "auto", "service": "auto", "control_port": 1, "probe_port": 2}
    return {
        "facts": {"address": address, "home": "/h", "python": "/p", "systemd": None},
        "settings": CAPS | UNSET | defaults | settings,
        "login": {"host": address, "ssh": ["ssh"], "is_proxied": is_proxied, "variables": {}},
    }


class Controls:
    """`firewalled` nodes answer only through a tunnel."""

    def __init__(self, inventory):
        self.inventory, self.state = inventory, inventory.parent / ".pabtool"
        self.firewalled = set()

    def step(self, step, preflights, retired=(), **arguments):
        hosts = {name: {"preflight": preflight} for name, preflight in preflights.items()}
        for name in hosts.keys() - set(retired):
            hosts[name]["inventory_file"] = str(self.inventory)
        return run_step({"step": step, "hosts": hosts, "check": False} | arguments)

    def deploy(self, retired=(), **preflights):
        plan = self.step("plan", preflights, retired, renew=False)
        while "failed" not in plan and self.step("verify", preflights, retired)["nodes"]:
            pass
        return plan

    def survey(self, *names, goal="deploy", adopt=False):
        return self.step("survey", dict.fromkeys(names), goal=goal, adopt=adopt)

    def silent(self, deployment):
        direct = {name for name, node in deployment.nodes.items() if not node.ssh}
        return dict.fromkeys(direct & self.firewalled, "timed out")

    @property
    def deployment(self):
        return Deployment.load(self.state)


@pytest.fixture
def controls(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/hosts.yml").touch()
    controls = Controls(tmp_path / "site/hosts.yml")
    monkeypatch.setattr(Controller, "_silent", controls.silent)
    return controls


def test_a_node_that_goes_down_changes_no_other(controls):
    first = controls.deploy(a=up(1), b=up(2), c=up(3))
    second = controls.deploy(a=up(1), b=up(2), c=DOWN)
    assert second["nodes"] == {name: first["nodes"][name] for name in "ab"}
    assert controls.deployment.left_out == {"c": DOWN["problem"]}
    controls.deploy(a=None, b=None, c=up(3))
    assert list(controls.deployment.nodes) == ["a", "b", "c"]


def test_a_limit_cannot_add_a_node_that_the_others_would_refuse(controls):
    controls.deploy(a=up(1), b=up(2))
    assert "without --limit" in controls.deploy(a=None, b=None, c=up(3))["msg"]
    assert list(controls.deployment.nodes) == ["a", "b"]


def test_a_limit_may_add_a_node_that_no_other_lists(controls):
    controls.deploy(hub=up(1, peers="all"), a=up(2, peers=[]))
    assert "failed" not in controls.deploy(hub=up(1), a=None, b=up(3, peers=[]))
    assert list(controls.deployment.pairs()) == [("hub", "a"), ("hub", "b")]
    assert "here of a;" in controls.deploy(hub=None, a=None, b=up(3, peers="a"))["msg"]


def test_peers_that_leave_no_path_are_refused(controls):
    assert "no usable node probes" in controls.deploy(a=up(1, peers=[]), b=up(2, peers="b"))["msg"]


def test_a_removed_node_that_is_down_is_reported_once_and_kept_for_undeploy(controls):
    controls.deploy(a=up(1), b=up(2), c=up(3))
    assert [node["name"] for node in controls.survey("a", "b")["retired"]] == ["c"]
    plan = controls.deploy(a=up(1), b=up(2), c=DOWN, retired=["c"])
    assert "could not be removed" in plan["warnings"][0]
    assert '"c"' not in controls.deployment.prober_config("a")
    assert controls.survey("a", "b")["retired"] == []
    assert len(controls.survey("a", "b", goal="undeploy")["retired"]) == 1


def test_control_goes_through_ssh_where_it_must(controls):
    controls.firewalled = {"walled", "strict"}
    hosts = {
        "open": up(1),
        "asked": up(2, control="ssh"),
        "hidden": up(3, is_proxied=True),
        "walled": up(4),
        "strict": up(5, control="direct"),
    }
    controls.deploy(**hosts)
    tunnelled = [name for name, node in controls.deployment.nodes.items() if node.ssh]
    assert tunnelled == ["asked", "hidden", "walled"]
    assert controls.deployment.left_out == {"strict": "timed out"}
    # The next run starts with the tunnel, so that it changes nothing.
    config = controls.deploy(**hosts)["nodes"]["walled"]["files"][0]["text"]
    assert config == controls.deployment.prober_config("walled")


def test_nodes_that_peers_could_not_address_are_left_out(controls):
    controls.deploy(a=up(1), b=up(2), twin=up(2), me=up(0, address="127.0.0.1"))
    left_out = controls.deployment.left_out
    assert "b has port" in left_out["twin"] and "pab_probe_address" in left_out["me"]


@pytest.mark.parametrize(
    "setting", [{"probe_port": 70000}, {"max_rate": -1}, {"site": ["x"]}, {"peers": False}]
)
def test_a_bad_value_fails_before_anything_is_written(controls, setting):
    assert (
        f"b: pab_{next(iter(setting))} must" in controls.deploy(a=up(1), b=up(2, **setting))["msg"]
    )
    assert not controls.state.exists()


def test_a_misspelled_variable_is_an_error(controls):
    host = {
        "inventory_file": str(controls.inventory),
        "variables": ["pab_mine", "pab_probe_adress"],
    }
    request = {"step": "survey", "goal": "deploy", "adopt": False, "check": False}
    reply = run_step(request | {"hosts": {"a": host, "b": host}})
    assert "pab_probe_adress; did you mean pab_probe_address?" in reply["msg"]


def test_a_second_inventory_in_the_folder_is_not_taken_for_the_first(controls, monkeypatch):
    controls.deploy(a=up(1), b=up(2))
    first = controls.inventory
    controls.inventory = shutil.copy(first, first.with_name("other.yml"))
    assert "own pab_state_dir" in controls.survey("a", "b")["msg"]
    monkeypatch.setattr(locate, "_ask_ansible", lambda _: controls.state)
    with pytest.raises(PabError, match=r"other\.yml is not deployed"):
        locate.load_deployment(controls.inventory)
    assert "failed" not in controls.survey("a", "b", adopt=True)
    first.unlink()  # So it was only renamed.
    assert "failed" not in controls.survey("a", "b")


def test_a_moved_folder_is_found_without_starting_ansible(controls, monkeypatch):
    controls.deploy(a=up(1), b=up(2))
    moved = controls.inventory.parent.rename(controls.inventory.parent.with_name("moved"))
    monkeypatch.delattr(locate, "_ask_ansible")
    for name in ("hosts.yml", ".", ".pabtool"):
        assert list(locate.load_deployment(moved / name).nodes) == ["a", "b"]
    (moved / ".pabtool").rename(moved / "state")
    (moved / "hosts.yml").write_text("[probers:vars]\npab_state_dir='{{ inventory_dir }}/state'\n")
    assert locate.load_deployment(moved / "hosts.yml").state_dir == moved / "state"


def test_the_state_folder_may_hold_the_users_files(controls):
    controls.state.mkdir()
    (controls.state / "topology.json").write_text("mine")
    assert "would be overwritten" in controls.survey("a", "b")["msg"]
    (controls.state / "topology.json").rename(controls.state / "notes")
    controls.deploy(a=up(1), b=up(2))
    subprocess.run(["git", "init", "-q"], cwd=controls.inventory.parent, check=True)
    untracked = ["git", "ls-files", "--others", "--exclude-standard"]
    assert subprocess.check_output(untracked, cwd=controls.state) == b"notes\n"
    Ledger.load(controls.state).delete()
    assert [file.name for file in controls.state.iterdir()] == ["notes"]


def test_the_zipapp_is_reproducible_and_needs_no_packages(tmp_path):
    content = build_zipapp()
    assert {info.date_time[0] for info in zipfile.ZipFile(BytesIO(content)).infolist()} == {1980}
    (tmp_path / "p.pyz").write_bytes(content)
    assert b"serve" in subprocess.check_output([sys.executable, "-IS", tmp_path / "p.pyz", "-h"])


def test_the_roles_agree_with_the_code():
    defaults = yaml.safe_load((PLAYBOOKS / "roles/pab_node/defaults/main.yml").read_text())
    assert (defaults["pab_control_port"], defaults["pab_probe_port"]) == (CONTROL_PORT, PROBE_PORT)
    assert defaults.keys() <= known_variables()
