"""How the controller gets into the hosts: keys, SSH configuration and the Ansible inventory."""

import os
import subprocess
import sys
from pathlib import Path

import yaml

from pabtool.files import write_atomically
from pabtool.lab.machine import tool
from pabtool.lab.spec import BASTION
from pabtool.lab.wiring import Wiring

USER = "pab"
INVENTORY = "inventory.yml"


def ssh_nodes(wiring: Wiring) -> tuple[str, ...]:
    return wiring.spec.hosts + ((BASTION,) if wiring.spec.control == "bastion" else ())


def write_access(wiring: Wiring, folder: Path) -> None:
    for key in ("host_key", "user_key"):
        command = [tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-C", "lab", "-f"]
        subprocess.run([*command, folder / key], check=True, capture_output=True)
    addresses = ",".join(map(wiring.ssh_address, ssh_nodes(wiring)))
    (folder / "known_hosts").write_text(f"{addresses} {(folder / 'host_key.pub').read_text()}")
    (folder / "ssh_config").write_text(_client_config(wiring, folder))
    (folder / "sshd_config").write_text(_server_config(folder))
    write_inventory(wiring, folder)


def write_inventory(wiring: Wiring, folder: Path) -> None:
    text = yaml.safe_dump(_inventory(wiring, folder), sort_keys=False)
    write_atomically(folder / INVENTORY, text)


def _client_config(wiring: Wiring, folder: Path) -> str:
    lines = [f"Host {node}\n  HostName {wiring.ssh_address(node)}" for node in ssh_nodes(wiring)]
    if wiring.spec.control == "bastion":
        lines.append(f"Host {' '.join(wiring.spec.hosts)}\n  ProxyJump {BASTION}")
    lines.append(f"""Host *
  User {USER}
  IdentityFile {folder}/user_key
  IdentitiesOnly yes
  IdentityAgent none
  UserKnownHostsFile {folder}/known_hosts
  StrictHostKeyChecking yes
  UpdateHostKeys no
""")
    return "\n".join(lines)


def _server_config(folder: Path) -> str:
    # The default key exchange takes a tenth of a second of processor time at each login.
    return f"""HostKey {folder}/host_key
AuthorizedKeysFile {folder}/user_key.pub
AuthenticationMethods publickey
KexAlgorithms curve25519-sha256
StrictModes no
PidFile none
MaxStartups 200
LogLevel ERROR
Subsystem sftp internal-sftp
"""


def _inventory(wiring: Wiring, folder: Path) -> dict[str, object]:
    spec = wiring.spec
    listed = (host for host in spec.hosts if host not in spec.unlisted)
    hosts = {host: {"ansible_host": wiring.ssh_address(host)} for host in listed}
    if spec.control != "shared":
        for host, variables in hosts.items():
            variables["pab_probe_address"] = wiring.probe_address(host)
    jump = f" -o ProxyJump={BASTION}" if spec.control == "bastion" else ""
    shared = {
        "ansible_user": USER,
        "ansible_ssh_common_args": f"-F {folder}/ssh_config{jump}",
        # Every lab uses the same addresses, so they must not share persistent connections.
        "ansible_control_path_dir": str(folder / "cp"),
        # The one Python that the machine is sure to have, without the virtual environment.
        "ansible_python_interpreter": os.path.realpath(sys.executable),
        "pab_service": "process",
    }
    return {"probers": {"hosts": hosts, "vars": shared | dict(spec.variables)}}
