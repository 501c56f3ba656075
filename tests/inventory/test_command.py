import json
import subprocess
import sys

from pabtool.deployment.ansible import ansible_command, ansible_environment
from pabtool.inventory.loopback import LOOPBACK_INVENTORY
from tests.conftest import ROOT
from tests.inventory.samples import MANIFEST


def run(*command):
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
    return subprocess.run(command, env=ansible_environment(), **options)


def test_an_edited_inventory_is_not_overwritten(tmp_path):
    (tmp_path / "m.xml").write_text(MANIFEST)
    (tmp_path / "hosts.yml").write_text("# mine\n")
    command = [sys.executable, "-m", "pabtool", "inventory", tmp_path / "m.xml"]
    refused = run(*command, "-o", tmp_path / "hosts.yml")
    assert refused.returncode == 1 and "--force" in refused.stderr
    assert (tmp_path / "hosts.yml").read_text() == "# mine\n"
    assert run(*command, "-o", tmp_path / "hosts.yml", "--force").returncode == 0
    listing = run(*ansible_command("inventory"), "-i", tmp_path / "hosts.yml", "--list")
    assert json.loads(listing.stdout)["_meta"]["hostvars"]["right"]["ansible_port"] == 25610


def test_ansible_reads_the_examples():
    sources = [f"-i{file}" for file in (ROOT / "inventory/examples").glob("*.yml")]
    listing = run(*ansible_command("inventory"), *sources, "--list")
    assert len(json.loads(listing.stdout)["probers"]["hosts"]) == 4 * 3


def test_an_installed_package_writes_the_checkouts_default_inventory():
    assert (ROOT / "inventory/hosts.yml").read_text() == LOOPBACK_INVENTORY
