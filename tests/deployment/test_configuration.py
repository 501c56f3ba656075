"""Users' own Ansible settings, and inventories as their editors save them."""

import json
import subprocess

import pytest

from pabtool.deployment import ansible, locate
from pabtool.deployment.ansible import ansible_command, ansible_environment
from pabtool.deployment.ledger import Ledger


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    monkeypatch.setattr(ansible, "SYSTEM_CONFIG", tmp_path / "etc/ansible.cfg")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["ansible.cfg", ".ansible.cfg", "etc/ansible.cfg"])
def test_a_users_own_configuration_wins_where_it_speaks(folder, name):
    (folder / name).write_text("[defaults]\nforks = 3\n# pipelining = false\n")
    environment = ansible_environment({})
    assert environment["ANSIBLE_PIPELINING"] == "true"
    assert not {"ANSIBLE_CONFIG", "ANSIBLE_FORKS"} & environment.keys()


def test_a_folder_may_be_named_as_the_configuration(folder):
    (folder / "mine").mkdir()
    (folder / "mine/ansible.cfg").write_text("[defaults]\nforks = 3\n")
    environment = ansible_environment({"ANSIBLE_CONFIG": "mine"})
    assert environment["ANSIBLE_CONFIG"] == "mine" and "ANSIBLE_FORKS" not in environment


def test_a_configuration_that_ansible_distrusts_does_not_displace_ours(folder):
    (folder / "ansible.cfg").touch()
    folder.chmod(0o777)
    assert "ANSIBLE_CONFIG" in ansible_environment({})


def test_inventories_in_any_unicode_encoding_are_read(folder):
    ini, yaml = "[probers]\r\n{} city=Zürich\r\n", "probers:\r\n hosts: {{{}: {{city: Zürich}}}}"
    files = {
        "a.ini": (ini, "utf-8-sig"),
        "b": (ini, "utf-16"),
        "c.yml": (yaml, "utf-16"),
        "d": (yaml, "utf-16-be"),
        "e.yaml": (yaml, "utf-8-sig"),
        "f": (ini, "utf-8"),
    }
    inventory = folder / "inventory"
    (inventory / "group_vars").mkdir(parents=True)
    (inventory / "group_vars/probers.yml").write_text("pab_site: x")
    (folder / "ansible.cfg").write_text("[inventory]\nenable_plugins = ini\n")
    sources = []
    for name, (text, encoding) in files.items():
        (inventory / name).write_bytes(text.format(name[0]).encode(encoding))
        sources += ["-i", inventory / name]
    listing = subprocess.check_output(
        [*ansible_command("inventory"), *sources, "--list"],
        stdin=subprocess.DEVNULL,
        env=ansible_environment({}, inventory),
    )
    expected = {host: {"city": "Zürich", "pab_site": "x"} for host in "abcdef"}
    found = json.loads(listing)["_meta"]["hostvars"]
    assert found == expected


def test_the_state_folder_of_a_utf16_inventory_is_evident(folder):
    inventory = folder / "hosts.ini"
    inventory.write_text("[probers:vars]\npab_state_dir=state\n", encoding="utf-16")
    ledger = Ledger(folder / "state")
    ledger.set_owners([inventory])
    ledger.save()
    assert locate._evident_folder(inventory) == folder / "state"
