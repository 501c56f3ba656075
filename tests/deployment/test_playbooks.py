"""The real playbooks on loopback. Each run takes seconds, so a test tells a whole story."""

import getpass
import json
import shutil
import socket
import subprocess

import pytest

from pabtool.deployment.ansible import PLAYBOOKS, ansible_command
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.fleet.state import revision
from pabtool.topology.files import load_topology
from tests.deployment.site import changed, unreachable


def test_deploy_converges_and_undeploy_leaves_only_the_users_files(site):
    site.add("a", "b")
    site.home("b").mkdir()
    (site.home("b") / "thesis.tex").write_text("mine")
    before = site.files()
    assert changed(site.play("deploy", "--check")) == {"a", "b"}
    assert site.files() == before

    output = site.play("deploy", "-vvvv", "--diff")
    assert site.healthy() == ["a", "b"]
    assert len(load_topology(site.state / "topology.json").paths) == 2
    keys = list(site.folder.rglob("*.key"))
    assert len(keys) == 6 and all(key.stat().st_mode & 0o777 == 0o600 for key in keys)
    assert "PRIVATE KEY" not in output and "LS0tLS1CRUdJTi" not in output  # "-----BEGIN" in base64

    deployed = site.files()
    assert changed(site.play("deploy")) == set()
    assert changed(site.play("traceroute")) == set()
    assert changed(site.play("undeploy", "--check")) == {"a", "b"}
    assert site.files() == deployed

    ports = [node.control_port for node in load_deployment(site.inventory).nodes.values()]
    site.play("undeploy")
    assert site.files() == before
    for port in ports:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


def test_repairing_renewing_adding_and_removing(site):
    site.add("a", "b", "c")
    site.play("deploy")
    first = revision(site.state)
    pids = {name: site.process(name).pid() for name in "ac"}

    # b dies and another process gets its number; c's program is damaged.
    site.process("b").stop()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stranger:
        (site.home("b") / "prober.pid").write_text(str(stranger.pid))
        (site.home("c") / "prober.pyz").write_text("an older version")
        assert changed(site.play("deploy", "--check")) == {"b", "c"}
        old_key = (site.home("b") / "node.key").read_bytes()
        site.pabtool("deploy", "-i", "hosts.yml", "--renew", "--limit", "b,c")
        assert stranger.poll() is None
    assert site.healthy() == ["a", "b", "c"]
    assert {name: site.process(name).pid() for name in "ac"} == pids  # c has reloaded its key.
    assert (site.home("b") / "node.key").read_bytes() != old_key
    assert revision(site.state) not in ("", first)
    pids["b"] = site.process("b").pid()

    # d takes c's place and its ports; a moves house and gets a cap.
    site.hosts["d"] = site.hosts.pop("c")
    site.hosts["a"] |= {"pab_home": str(site.folder / "new/a"), "pab_max_rate": 50}
    site.hosts["b"] |= {"pab_site": 7, "pab_peers": "probers:!a"}
    site.play("deploy")
    assert site.healthy() == ["a", "b", "d"]
    assert site.process("b").pid() == pids["b"]
    assert load_deployment(site.inventory).sites == {"b": "7"}
    assert not site.home("c").exists() and not site.home("a").exists()
    config = json.loads((site.folder / "new/a/prober.json").read_text())
    assert list(config["peers"]) == ["b", "d"] and config["caps"]["max_rate"] == 50
    topology = load_topology(site.state / "topology.json")
    assert {p.src + p.dst for p in topology.paths} == {"ab", "ad", "bd", "da", "db"}


def test_unusable_nodes_are_left_out_and_undeploy_waits_for_a_lost_one(site):
    site.add("a", "b", "busy", "crowded")
    site.add("down", **unreachable())
    site.add("old", ansible_python_interpreter="/bin/false")
    site.add("hung", ansible_python_interpreter="sh -c 'sleep 5'", pab_timeout=1)
    site.variables["pab_pythons"] = ["/no/such/python", "false", "python3"]
    site.home("crowded").mkdir()
    (site.home("crowded") / "node.key").write_text("mine")
    with socket.create_server(("127.0.0.1", site.hosts["busy"]["pab_control_port"])):
        output = site.play("deploy")
    left_out = load_deployment(site.inventory).left_out
    causes = {
        "down": "unreachable",
        "hung": "pab_timeout",
        "old": "Python 3.8",
        "busy": "in use",
        "crowded": "not pabtool",
    }
    for name, cause in causes.items():
        assert cause in left_out[name] and f"left out {name}: {left_out[name]}" in output
    assert site.healthy() == ["a", "b"]

    del site.hosts["hung"]
    site.hosts["b"] |= unreachable()
    assert "b still has its prober" in site.play("undeploy", fails=True)
    assert not site.home("a").exists() and site.process("b").pid()
    with pytest.raises(PabError, match="pabtool deploy -i"):
        load_deployment(site.inventory)

    del site.hosts["b"]  # The ledger still knows how it was reached.
    site.play("undeploy")
    assert site.files() == {"home crowded": False, "home crowded/node.key": b"mine"}


def test_a_login_that_a_busy_bastion_drops_is_tried_again(site):
    ssh = site.folder / "ssh"
    ssh.write_text("""#!/bin/sh
[ "$1" = -G ] && exit
mkdir "$0.tried" 2>/dev/null && echo kex_exchange_identification: closed >&2 && exit 255
for last; do :; done; exec sh -c "$last"
""")
    ssh.chmod(0o755)
    site.add("a")
    site.add("b", **unreachable(), ansible_ssh_executable=str(ssh))
    assert changed(site.play("deploy", "--check")) == {"a", "b"}
    assert (site.folder / "ssh.tried").exists()


def test_runs_that_could_do_nothing_fail(site):
    assert 'group "probers"' in site.play("deploy", fails=True)
    site.add("a")
    site.add("down", **unreachable())
    assert "fewer than two usable nodes" in site.play("deploy", fails=True)
    assert site.files() == {}


@pytest.mark.parametrize("folder", [PLAYBOOKS, PLAYBOOKS.parent])
def test_both_folders_have_a_configuration(site, folder):
    site.environment = {k: v for k, v in site.environment.items() if "ANSIBLE" not in k}
    assert not (folder / "ansible.cfg").is_symlink()
    playbook = [*ansible_command("playbook"), PLAYBOOKS / "deploy.yml", "--list-hosts"]
    assert "local3" in site.run(playbook, cwd=folder)
    site.inventory.write_text("probers: [")
    site.run([*playbook, "-i", site.inventory], fails=True, cwd=folder)


def test_a_removed_host_is_reached_with_its_own_become_method_and_timeout(site):
    su = site.folder / "my-su"
    su.write_text('#!/bin/sh\necho "$1" >>"$0.log"\nfor last; do :; done; exec sh -c "$last"\n')
    su.chmod(0o755)
    become = {"method": "su", "exe": str(su), "user": getpass.getuser(), "flags": "-m"}
    site.environment["ANSIBLE_BECOME_ALLOW_SAME_USER"] = "true"
    site.add("a", ansible_become=True, **{f"ansible_become_{k}": v for k, v in become.items()})
    site.hosts["a"]["pab_timeout"] = 777
    site.add("b")
    site.play("deploy")
    (site.folder / "my-su.log").unlink()
    del site.hosts["a"]
    assert '"pab_timeout": 777' in site.play("undeploy", "-v")
    assert set((site.folder / "my-su.log").read_text().split()) == {"-m"}
    assert not site.home("a").exists()


def test_a_users_own_ways_with_nothing_on_path(site):
    """A UTF-16 inventory, a state folder set by a template, and settings that suit other plays."""
    settings = "[defaults]\nstrategy = free\nhash_behaviour = merge\nprivate_role_vars = true\n"
    (site.folder / "ansible.cfg").write_text(settings)
    site.environment["ANSIBLE_CONFIG"] = str(site.folder / "ansible.cfg")
    site.encoding = "utf-16"
    site.add("a", "b")
    site.variables |= {"place": "elsewhere", "pab_state_dir": "{{ inventory_dir }}/{{ place }}"}
    site.environment["PATH"] = "/usr/bin:/bin"
    site.variables["ansible_python_interpreter"] = site.environment["PABTOOL_PYTHON"]
    assert '{"nodes": ["a", "b"]' in site.pabtool("deploy", "-i", "hosts.yml", "--json")
    assert load_deployment(site.inventory).state_dir == site.folder / "elsewhere"

    other = shutil.copy(site.inventory, site.folder / "other.yml")
    assert "own pab_state_dir" in site.pabtool("undeploy", "-i", other, fails=True)
    assert site.healthy() == ["a", "b"]
