"""The lab itself, without probers."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pabtool.errors import PabError
from pabtool.lab import Lab, ring, sites
from tests.lab.support import PABTOOL, processes_naming, wait_until

pytestmark = pytest.mark.lab

# Says whether anything at the address answers a connection, if only to refuse it.
KNOCK = """
import errno, socket, sys
client = socket.socket()
client.settimeout(0.5)
print(client.connect_ex((sys.argv[1], 9)) == errno.ECONNREFUSED)
"""


def output(lab, *command, node="controller"):
    return lab.run(command, node, capture_output=True, text=True, check=True).stdout.strip()


def reaches(lab, src, dst):
    address = lab.wiring.probe_address(dst)
    return output(lab, sys.executable, "-c", KNOCK, address, node=src) == "True"


def ssh(lab, host, command):
    words = ["ssh", "-F", lab.folder / "ssh_config", host, command]
    return lab.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)


def cli(*words):
    return subprocess.run([*PABTOOL, "lab", *words], capture_output=True, text=True)


def assert_gone(folder):
    wait_until(lambda: not Path(folder).exists(), "the lab's folder to go")
    assert not processes_naming(folder)


@pytest.fixture(scope="module")
def lab():
    with Lab(ring(3)) as lab:
        yield lab


def test_every_cable_ends_inside_the_lab(lab):
    wiring = lab.wiring
    for node in wiring.nodes:
        links = json.loads(output(lab, "ip", "-json", "link", "show", "up", node=node))
        cables = {port.device for port in wiring.ports.values() if port.node == node}
        assert {link["ifname"] for link in links} == {"lo", *cables}
        assert ("default" in output(lab, "ip", "route", node=node)) == (node in wiring.spec.hosts)


def test_a_host_has_its_own_name_and_home_and_no_privileges(lab):
    words = ssh(lab, "h2", "uname -n; id -un; pwd; grep CapEff /proc/self/status").stdout.split()
    assert words == ["h2", "pab", str(lab.home("h2")), "CapEff:", "0" * 16]


def test_sshd_stops_and_starts(lab):
    lab.stop_sshd("h3")
    assert "refused" in ssh(lab, "h3", "true").stderr
    lab.start_sshd("h3")
    assert ssh(lab, "h3", "true").returncode == 0


def test_a_cut_link_is_silent_until_routed_around_or_restored(lab):
    lab.set_link("r1", "r2", cut=True)
    assert (reaches(lab, "h1", "h2"), reaches(lab, "h1", "h3")) == (False, True)
    lab.set_link("r1", "r2", cost=5)
    assert reaches(lab, "h1", "h2")
    lab.set_link("r1", "r2", cut=False, cost=1)
    assert reaches(lab, "h1", "h2")


def test_cross_traffic_has_about_its_rate_and_stops(lab):
    def rate():
        start, before = time.monotonic(), lab.passed("r1", "r2").bytes
        time.sleep(0.3)
        return (lab.passed("r1", "r2").bytes - before) * 8e-6 / (time.monotonic() - start)

    before = lab.spec.shape("r1", "r2")
    for link, cross in [(60, 10), (2500, 1250)]:
        lab.set_link("r1", "r2", rate=link, cross=cross)
        # A stall spoils a short reading, and not all of them.
        wait_until(lambda mean=cross: 0.85 * mean < rate() < 1.15 * mean, "its rate", seconds=20)
    lab.set_link("r1", "r2", **vars(before))
    wait_until(lambda: rate() < 0.1, "the queue to empty", seconds=20)


def test_a_function_runs_inside_and_its_exception_comes_out(lab):
    assert lab.call(lambda: Lab.find().inventory) == lab.inventory
    assert lab.call(os.readlink, "/proc/self/ns/net") != os.readlink("/proc/self/ns/net")
    with pytest.raises(PabError, match="no host 'h7'"):
        lab.call(lab.reboot, "h7")


@pytest.mark.skipif(os.geteuid() != 0 or os.cpu_count() < 2, reason="needs root and two cores")
def test_routers_can_have_a_core_that_no_host_uses():
    masks = "mount -t sysfs sysfs /sys && cat /sys/class/net/*/queues/rx-0/rps_cpus"
    affinity = f"{sys.executable} -c 'import os; print(*os.sched_getaffinity(0))'"
    *others, last = sorted(os.sched_getaffinity(0))
    with Lab(ring(3, router_core=True)) as lab:
        steered = output(lab, "unshare", "--mount", "sh", "-c", masks, node="r1").split()
        assert sorted(map(int, ssh(lab, "h1", affinity).stdout.split())) == others
        assert reaches(lab, "h1", "h2")
    assert sorted(int(mask.replace(",", ""), 16) for mask in steered) == [0, *[1 << last] * 3]
    assert_gone(lab.folder)


def test_a_router_core_is_refused_without_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(PabError, match="router_core needs root"):
        Lab(sites(2, router_core=True))


def test_an_error_removes_the_lab():
    with pytest.raises(ZeroDivisionError), Lab(sites(2)) as lab:
        # Each has a child for a moment, from the check that it listens.
        wait_until(lambda: len(processes_naming(lab.folder)) == 2, "one sshd on each host")
        raise ZeroDivisionError
    assert_gone(lab.folder)


def test_the_time_limit_removes_the_lab_and_a_command_in_it_is_told_so():
    words = [*PABTOOL, "lab", "run", "--hosts", "2", "--minutes", "0.04", "--", "sleep", "60"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
        with Lab(sites(2), time_limit=2.5) as lab:
            with pytest.raises(PabError, match=r"lab (has )?ended"):
                lab.call(time.sleep, 60)
            assert_gone(lab.folder)
        assert "reached its time limit" in command.communicate(timeout=30)[1]
    assert command.returncode == 1


def test_the_owner_s_death_removes_the_lab_and_the_job_in_it():
    script = """
import time
from pabtool.lab import Lab, sites
lab = Lab(sites(2))
lab.call(lambda: print(lab.folder, flush=True) or time.sleep(200))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as owner:
        folder = owner.stdout.readline().decode().strip()
        owner.kill()
        assert owner.communicate(timeout=30)[0] == b""
    assert_gone(folder)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_a_signal_ends_the_command_and_its_lab(send, number, status):
    script = "sleep 0.3; echo $PABTOOL_LAB; exec sleep 60"
    with subprocess.Popen(
        [*PABTOOL, "lab", "run", "--hosts", "2", "--", "sh", "-c", script],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs, which may include this test, ignore SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as owner:
        folder = owner.stdout.readline().strip()
        send(owner.pid, number)
        assert owner.wait(30) == status
    assert_gone(folder)


def test_up_link_run_down():
    name = ["--name", f"test{os.getpid()}"]
    up = cli("up", "--hosts", "3", "--minutes", "2", "--json", *name)
    try:
        inventory = json.loads(up.stdout)["inventory"]
        assert "is up already" in cli("up", *name).stderr
        assert cli("link", "r2", "core", "--rate", "12.5", "--delay", "7", *name).returncode == 0
        script = "echo $PABTOOL_INVENTORY; pabtool lab block h1 h2; pabtool lab show; exit 7"
        inside = cli("run", *name, "--", "sh", "-c", script)
        assert (inside.returncode, inside.stdout.splitlines()[0]) == (7, inventory)
        assert re.search(r"r2 -> core +12.5 Mbit/s, delay 7 ms", inside.stdout)
        assert "blocked: UDP from h1 to h2" in inside.stdout
    finally:
        assert cli("down", *name).returncode == 0
    assert_gone(Path(inventory).parent)
    assert "start one with `pabtool lab up" in cli("show", *name).stderr
