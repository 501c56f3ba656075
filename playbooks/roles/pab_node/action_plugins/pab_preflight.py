"""Looks a node over in one SSH command, without needing a Python that Ansible knows of.

The result has `settings` (the arguments), `login`, and either `facts` or a `problem`.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from base64 import b64encode
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ansible.errors import AnsibleConnectionFailure
from ansible.module_utils import basic
from ansible.plugins.action import ActionBase
from ansible.release import __version__ as ansible_version

INSPECTOR = Path(__file__).parent.parent / "files" / "inspect_node.py"
MARKER = "pabtool-facts "
# By default a bastion's sshd drops some connections once ten have yet to log in (MaxStartups).
TURNED_AWAY = re.compile("(kex|ssh)_exchange_identification")
# What sudo (under `requiretty`), su and doas say when their input is a pipe.
WANTS_TERMINAL = re.compile("must have a tty|run from a terminal|must be a tty|tty is required")
# The oldest Python on which this ansible-core runs modules.
LEAST_PYTHON = max((3, 8), getattr(basic, "_PY_MIN", (3, 8)))
LOOKUP = "import socket, sys; print(*{info[4][0] for info in socket.getaddrinfo(sys.argv[1], 0)})"
# The inventory variable that sets each option of the SSH connection.
SSH_VARIABLES = {
    "host": "ansible_host",
    "port": "ansible_port",
    "remote_user": "ansible_user",
    "private_key_file": "ansible_ssh_private_key_file",
    "ssh_common_args": "ansible_ssh_common_args",
    "ssh_extra_args": "ansible_ssh_extra_args",
    "ssh_args": "ansible_ssh_args",
    "ssh_executable": "ansible_ssh_executable",
}
# Never the password, which is not to be stored.
BECOME_OPTIONS = ("become_user", "become_exe", "become_flags")


class ActionModule(ActionBase):
    def run(self, tmp: None = None, task_vars: Any = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars) | {"settings": self._task.args}
        result["login"] = login = self._login()
        try:
            result["facts"] = self._inspect(login, task_vars["inventory_hostname"])
        except AnsibleConnectionFailure as error:
            result["problem"] = f"unreachable: {_complaint(str(error))}"
        except LookupError as error:
            result["problem"] = error.args[0]
        if "problem" in result:
            result["warnings"] = [f"{task_vars['inventory_hostname']}: {result['problem']}"]
        return result

    def _login(self) -> dict[str, Any]:
        """How Ansible reaches the node: as inventory variables, and as an ssh command."""
        transport = self._connection.transport
        variables = {
            "ansible_connection": transport,
            "ansible_become": bool(self._connection.become),
            "pab_timeout": self._task.args["timeout"],
        }
        if become := self._connection.become:
            variables["ansible_become_method"] = become.ansible_name
            for option in BECOME_OPTIONS:
                with suppress(KeyError):
                    if value := become.get_option(option):
                        variables[f"ansible_{option}"] = value
        if transport != "ssh":
            host = self._task.args["host"]
            if transport == "local" and not _is_address(host):
                host = "127.0.0.1"
            return {"variables": variables, "host": host, "ssh": None, "is_proxied": False}
        for option, variable in SSH_VARIABLES.items():
            if value := self._connection.get_option(option):
                variables[variable] = value
        command = self._ssh_command()
        config = _ssh_config(command)
        return {
            "variables": variables,
            "host": config.get("hostname", command[-1]),
            "ssh": command,
            "is_proxied": "proxyjump" in config or "proxycommand" in config,
        }

    def _ssh_command(self) -> list[str]:
        option = self._connection.get_option
        # ssh keeps the first value of an option. A tunnel must not depend on Ansible's master.
        command = [option("ssh_executable"), "-o", "ControlMaster=no", "-o", "ControlPath=none"]
        command += shlex.split(option("ssh_args") or "")
        if not option("host_key_checking"):
            command += ["-o", "StrictHostKeyChecking=no"]
        if option("port"):
            command += ["-p", str(option("port"))]
        if option("private_key_file"):
            command += ["-i", os.path.expanduser(option("private_key_file"))]
        if option("remote_user"):
            command += ["-l", option("remote_user")]
        for name in ("ssh_common_args", "ssh_extra_args"):
            command += shlex.split(option(name) or "")
        # The tracker may be started in another folder.
        for position in range(1, len(command)):
            if command[position - 1] in ("-F", "-i") and os.path.exists(command[position]):
                command[position] = os.path.abspath(command[position])
        return [*command, "--", option("host")]

    def _inspect(self, login: dict[str, Any], node: str) -> dict[str, Any]:
        args = self._task.args
        name = str(args["probe_address"] or login["host"]).strip("[]")
        request = {
            "name": name,
            # Names behind a bastion mean nothing here, or something else.
            "addresses": _addresses(name) if _is_address(name) or not login["is_proxied"] else [],
            "may_use_login_address": not args["probe_address"],
            "home": args["home"],
            "wants_systemd": args["service"] != "process",
            "wants_account": args["account"] != "root",
            "system_home": f"/var/lib/pabtool-{quote(node, safe='')}",
            "former_homes": args["former_homes"],
            "least_python": LEAST_PYTHON,
        }
        named = not args["interpreter"].startswith("auto")
        candidates = [args["interpreter"]] if named else args["pythons"]
        script, become = _script(candidates, request), self._connection.become
        needs_terminal = bool(become and (become.require_tty or become.name == "su"))
        reply = self._execute(script, needs_terminal)
        if become and not needs_terminal and WANTS_TERMINAL.search(reply["stderr"]):
            reply = self._execute(script, needs_terminal := True)
        for line in reversed(reply["stdout_lines"]):
            if MARKER in line:
                facts = json.loads(line.partition(MARKER)[2])
                facts |= {"needs_terminal": needs_terminal, "unfitness": _unfitness(facts)}
                return facts | {"clock_offset": facts["time"] - time.time()}
        if "pabtool-no-python" not in reply["stdout"]:
            said = (reply["stderr"] or reply["stdout"]).strip()[-200:]
            raise LookupError(f"the login gives no shell: {said or 'no output'}")
        tried = f"{candidates[0]} is not one; correct" if named else "install one, or set"
        raise LookupError(f"no Python 3.8+ with ssl: {tried} ansible_python_interpreter")

    def _execute(
        self, script: bytes, needs_terminal: bool, pauses: tuple[int, ...] = (1, 2, 4)
    ) -> dict[str, Any]:
        """The script goes to standard input, or is encoded, as the login shell may be tcsh."""
        try:
            if needs_terminal:  # Ansible asks ssh for one only where it sends no input.
                encoded = b64encode(script).decode()
                return self._low_level_execute_command(f"echo {encoded} | base64 -d | /bin/sh")
            return self._low_level_execute_command("/bin/sh", in_data=script)
        except AnsibleConnectionFailure as error:
            if not (pauses and TURNED_AWAY.search(str(error))):
                raise
        time.sleep(pauses[0])
        return self._execute(script, needs_terminal, pauses[1:])


def _unfitness(facts: dict[str, Any]) -> str | None:
    if facts["is_too_old"]:
        has, needs = (".".join(map(str, v)) for v in (facts["python_version"], LEAST_PYTHON))
        return (
            f"its Python {has} is too old for ansible-core {ansible_version}, which needs {needs}; "
            "install a newer one there, or use the `pabtool` command, which has its own Ansible"
        )
    if facts["is_private"]:
        return (
            f"only root can run {facts['python']}, and the prober runs unprivileged; set "
            "ansible_python_interpreter to another Python, or set pab_account: root"
        )
    return None


def _complaint(error: str) -> str:
    """What ssh said last, without Ansible's preamble. Two lines: a bastion's failure takes both."""
    lines = re.split("(?:via|over) ssh:", error)[-1].strip().splitlines()
    return "; ".join(lines[-2:]) or "no answer"


def _script(candidates: list[str], request: dict[str, Any]) -> bytes:
    """Runs each candidate, since being on PATH says little: a pyenv shim may be dead."""
    # A name with a space is a path, or a command such as `/usr/bin/env python3`.
    commands = [each for name in candidates for each in (shlex.quote(name), name)]
    lines = [
        f"code={shlex.quote(INSPECTOR.read_text())}",
        f"request={shlex.quote(json.dumps(request))}",
        *(
            f'{each} -I -c "$code" "$request" </dev/null 2>&1 && exit'
            for each in dict.fromkeys(commands)
        ),
        "echo pabtool-no-python\n",
    ]
    return "\n".join(lines).encode()


def _ssh_config(command: list[str]) -> dict[str, str]:
    """What ssh makes of its arguments and ~/.ssh/config, without connecting."""
    with suppress(OSError):
        said = subprocess.run([command[0], "-G", *command[1:]], capture_output=True, text=True)
        return dict(line.partition(" ")[::2] for line in said.stdout.splitlines())
    return {}


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        return bool(ip_address(name))
    return False


def _addresses(name: str) -> list[str]:
    """IPv4 first, and in an order that round-robin DNS does not change."""
    if _is_address(name):
        return [str(ip_address(name))]
    # This is a forked worker, in which macOS's resolver may crash; a new program is safe.
    with suppress(OSError, ValueError):
        command = [sys.executable, "-IS", "-c", LOOKUP, name]
        found = subprocess.run(command, capture_output=True, text=True).stdout.split()
        return sorted(found, key=lambda address: (":" in address, address))
    return []
