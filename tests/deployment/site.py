"""An inventory of probers on loopback, in a temporary folder, for the real playbooks."""

import os
import re
import socket
import subprocess
import sys
from contextlib import suppress

import yaml

from pabtool.deployment.ansible import PLAYBOOKS, ansible_command, ansible_environment
from pabtool.deployment.locate import load_deployment
from pabtool.prober.process import Process
from pabtool.probing.health import check_nodes

_handed_out = {}


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it before the prober."""
    for port in range(20000 + os.getpid() % 100 * 100, 32000):
        with (
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            suppress(OSError),
        ):
            if port not in _handed_out:
                # Tests in other processes must not take it before its prober has started.
                _handed_out[port] = claim = socket.socket(socket.AF_UNIX)
                if sys.platform == "linux":
                    claim.bind(f"\0pabtool-test-port-{port}")
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
                return port
    raise AssertionError("no free port")


def unreachable():
    return {"ansible_connection": "ssh", "ansible_host": "127.0.0.1", "ansible_port": free_port()}


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.inventory = folder / "hosts.yml"
        self.state = folder / ".pabtool"
        self.encoding = "utf-8"
        self.hosts = {}
        self.variables = {
            "ansible_connection": "local",
            "pab_probe_address": "127.0.0.1",
            "pab_service": "process",
            "pab_home": "{{ inventory_dir }}/home {{ inventory_hostname }}",
        }
        self.environment = ansible_environment() | {
            "ANSIBLE_CONFIG": str(PLAYBOOKS / "ansible.cfg")
        }

    def add(self, *names, **variables):
        for name in names:
            ports = {"pab_control_port": free_port(), "pab_probe_port": free_port()}
            self.hosts[name] = ports | variables

    def home(self, name):
        return self.folder / f"home {name}"

    def process(self, name):
        return Process(self.home(name) / "prober.json")

    def write(self):
        group = {"vars": self.variables, "hosts": self.hosts}
        self.inventory.write_text(yaml.safe_dump({"probers": group}), self.encoding)

    def play(self, name, *arguments, fails=False):
        """The playbook's output, with line wraps undone."""
        self.write()
        playbook = PLAYBOOKS / f"{name}.yml"
        command = [*ansible_command("playbook"), "-i", self.inventory, playbook, *arguments]
        return self.run(command, fails)

    def pabtool(self, *arguments, fails=False):
        self.write()
        return self.run([sys.executable, "-m", "pabtool", *arguments], fails)

    def run(self, command, fails=False, cwd=None):
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=self.environment,
            cwd=cwd or self.folder,
        )
        assert bool(done.returncode) == fails, done.stdout
        return " ".join(done.stdout.split())

    def healthy(self):
        """The nodes that answer, and run what the controller expects."""
        statuses = check_nodes(load_deployment(self.inventory))
        return sorted(name for name, status in statuses.items() if status.problem is None)

    def files(self):
        paths = (path for path in self.folder.rglob("*") if path != self.inventory)
        return {
            str(path.relative_to(self.folder)): path.is_file() and path.read_bytes()
            for path in paths
            if path.name != "prober.log"
        }

    def stop_probers(self):
        for pid_file in self.folder.rglob("prober.pid"):
            Process(pid_file.with_name("prober.json")).stop()


def changed(output):
    """The hosts that Ansible's recap counts as changed."""
    recap = re.findall(r"(\S+) : ok=\d+ changed=(\d+)", output)
    assert recap, output
    return {host for host, count in recap if int(count)}
