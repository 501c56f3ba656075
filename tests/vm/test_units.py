"""Probers under a real systemd. The tests share one deployment; each can be run alone."""

import json
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.deployment.site import changed
from tests.vm.guest import eventually

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

HOMES = {
    "root": "/var/lib/pabtool-root",
    "strict": "/srv/a 100% $odd/home",
    "lingerer": "/home/lingerer/.pabtool-lingerer",
}
PACK = ["tar", "-c", ".pabtool"]
FETCH = (
    "exec 3<>/dev/tcp/127.0.0.1/9478 && "
    r"printf 'GET /metrics HTTP/1.0\r\nHost: localhost:9478\r\n\r\n' >&3 && cat <&3"
)


@pytest.fixture(scope="module", autouse=True)
def deployed(guest, site):
    site.add("root", **guest.login("root"))
    # This user's sudo has `requiretty`. Without a terminal, test_upgrade.py has become.
    site.add("strict", **guest.login("strict"), ansible_become=True, pab_home=HOMES["strict"])
    site.add("lingerer", **guest.login("lingerer"))
    output = site.play("deploy")
    assert "3 of 3 nodes are usable" in output, output


def test_no_prober_is_privileged(guest):
    probers = guest.probers()
    users = {name: probers[home][1] for name, home in HOMES.items()}
    assert users["lingerer"] == "lingerer" and len(set(users.values())) == 3
    assert users["root"].startswith("pabtool-") and users["strict"].startswith("pabtool-")
    for pid, _ in probers.values():
        status = " ".join(guest.run(f"cat /proc/{pid}/status /proc/{pid}/cgroup").split())
        for line in ("CapEff: 0000000000000000", "NoNewPrivs: 1", "Seccomp: 2", "/pabtool-"):
            assert line in status
    owners = guest.run(
        f"cd {HOMES['root']} && stat -c '%n %U %a' . prober.pyz prober.json node.key"
    )
    assert owners.splitlines() == [
        ". root 1770",
        "prober.pyz root 644",
        "prober.json root 644",
        f"node.key {users['root']} 600",
    ]
    assert guest.run("systemd-analyze verify --man=no /etc/systemd/system/pabtool-* 2>&1") == ""


def test_the_sandbox_lets_them_measure(site):
    site.pabtool("track", "-i", "hosts.yml", "-o", "run", "-n", "6", "--set", "max_rate=5")
    assert list((site.folder / "run/observations").glob("*.parquet"))


def test_new_peers_and_keys_restart_nothing(guest, site):
    before = guest.probers()
    assert changed(site.play("deploy")) == set()
    site.hosts["lingerer"]["pab_peers"] = ["root"]
    assert changed(site.pabtool("deploy", "-i", "hosts.yml", "--renew")) == set(HOMES)
    assert site.healthy() == sorted(HOMES) and guest.probers() == before


def test_a_crashed_prober_comes_back(guest, site):
    old = {pid for pid, _ in guest.probers().values()}
    guest.run("kill -9 " + " ".join(map(str, old)))
    eventually(lambda: len({pid for pid, _ in guest.probers().values()} - old) == 3, "restarts")
    eventually(lambda: site.healthy() == sorted(HOMES), "answers")


def test_a_reboot_starts_them_with_nobody_logged_in(guest, site):
    guest.reboot()
    eventually(lambda: set(guest.probers()) == set(HOMES.values()), "the probers")
    for user in HOMES:
        guest.run("true", user)  # The tunnels share these logins.
    eventually(lambda: site.healthy() == sorted(HOMES), "answers")


@pytest.fixture(scope="module")
def pabtool(guest, tmp_path_factory):
    """The command of this checkout, installed in the guest beside its dependencies."""
    dist = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "-wno", dist, ROOT], check=True)
    unpack = "cat >/tmp/wheel && python3 -m zipfile -e /tmp/wheel /opt/pabtool/lib/*/site-packages"
    guest.run(unpack, data=next(dist.iterdir()).read_bytes())
    return "/opt/pabtool/bin/python -m pabtool"


@pytest.mark.parametrize(("user", "scope"), [("root", "--system"), ("lingerer", "--user")])
def test_an_installed_monitor_measures_and_serves(guest, site, pabtool, user, scope):
    guest.run("tar -x --no-same-owner", user, subprocess.check_output(PACK, cwd=site.folder))
    guest.run("umask 77 && cat >key", user, (guest.image / "key").read_bytes())
    guest.run("cat >known_hosts", user, (guest.image / "known_hosts").read_bytes())
    # Seen from inside, the probers are on loopback. One stays behind SSH, for the sandbox's sake.
    state = json.loads((site.state / "deployment.json").read_bytes())
    home = guest.run("pwd", user)
    options = [word.replace(str(guest.image), home) for word in guest.ssh_options]
    for node in state["nodes"]:
        node["ssh"] = ["ssh", *options, "--", "127.0.0.1"] if node["name"] == "root" else None
    guest.run("cat >.pabtool/deployment.json", user, json.dumps(state).encode())

    settings = "--serve 127.0.0.1:9478 --set max_rate=5 --set epsilon=1"
    guest.run(f"{pabtool} monitor -i .pabtool -o run {settings} --install", user)
    unit = f"systemctl {scope} show pabtool-monitor-run -p UnitFileState -p NRestarts"

    def has_measured():
        assert set(guest.run(unit, user).split()) == {"NRestarts=0", "UnitFileState=enabled"}
        return "/observations/" in guest.run("find run -name '*.parquet'", user)

    try:
        eventually(has_measured, "stored measurements")
        eventually(lambda: b'src="root"' in guest.attempt(FETCH).stdout, "the service", 180)
    finally:
        guest.run(f"{pabtool} monitor -o run --uninstall && rm -r .pabtool", user)
    assert guest.attempt(FETCH).stdout == b""
    assert guest.run("find /etc/systemd /home -name 'pabtool-monitor*'") == ""


def test_undeploy_leaves_nothing(guest, site):
    del site.hosts["strict"]  # The ledger knows how to become root there.
    site.play("undeploy")
    assert guest.probers() == {} and not site.state.exists()
    assert guest.run("find /etc/systemd /var/lib /home /root -name '*pabtool*'; ls /srv") == ""
    assert "pabtool" not in guest.run("cat /etc/passwd /etc/group; systemctl list-units --all")
