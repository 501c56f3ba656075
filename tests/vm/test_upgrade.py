import subprocess
import sys

import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

RELEASE = "e5a362a"


def test_probers_that_ran_as_root_move_to_their_own_accounts(guest, site, tmp_path):
    archive = subprocess.check_output(["git", "archive", RELEASE, "pabtool", "playbooks"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=tmp_path, check=True)
    module = tmp_path / "playbooks/roles/pab_node/library/pab_prober.py"
    # The release waits for a start less long than an emulated one can take.
    module.write_text(module.read_text().replace("START_SECONDS = 15", "START_SECONDS = 300"))
    site.add("usual", **guest.login("root"))
    site.add("placed", **guest.login("admin"), ansible_become=True, pab_home="/opt/placed")
    site.write()
    old = ["env", f"PYTHONPATH={tmp_path}", sys.executable, "-m", "pabtool"]
    site.run([*old, "deploy", "-i", "hosts.yml"])
    users = {home: user for home, (_, user) in guest.probers().items()}
    assert users == {"/root/.pabtool-usual": "root", "/opt/placed": "root"}

    site.play("deploy")
    users = {home: user for home, (_, user) in guest.probers().items()}
    assert users.keys() == {"/var/lib/pabtool-usual", "/opt/placed"}
    assert all(user.startswith("pabtool-") for user in users.values())
    assert site.healthy() == ["placed", "usual"]
    assert len(guest.run("ls -d /etc/systemd/system/pabtool-*").split()) == 2

    site.play("undeploy")
    assert guest.probers() == {} and not site.state.exists()
    assert guest.run("find /etc/systemd /var/lib /root -name '*pabtool*'; ls /opt") == "pabtool"
