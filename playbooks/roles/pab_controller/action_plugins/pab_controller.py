"""Runs one step of pabtool.deployment.steps on the controller.

The step is a process of its own, because ansible-playbook may be the system's, under a Python that
has no pabtool.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ansible.errors import AnsibleActionFail
from ansible.plugins.action import ActionBase
from ansible.utils.display import Display

CHECKOUT = Path(__file__).resolve().parents[4]
# The fields of pabtool.deployment.hosts.Host, and the variables that they come from.
ORIGIN = {"inventory_file": "inventory_file", "state_dir": "pab_state_dir"}
RESULTS = {"preflight": "pab_node_preflight", "outcome": "pab_node_outcome"}
RESULT_KEYS = ("settings", "login", "facts", "problem", "notes", "failed", "unreachable", "msg")


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: None = None, task_vars: Any = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        names = task_vars["groups"].get("probers", [])
        hosts = {name: _describe(task_vars["hostvars"][name]) for name in names}
        request = self._task.args | {"hosts": hosts, "check": bool(self._task.check_mode)}
        request["groups"] = {name: list(group) for name, group in task_vars["groups"].items()}
        done = subprocess.run(
            [_pabtool_python(), "-P", "-m", "pabtool.deployment.steps"],
            input=json.dumps(request, default=str),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise AnsibleActionFail(f"pabtool's step failed: {done.stderr.strip()}")
        reply = json.loads(done.stdout)
        for line in reply.pop("lines"):
            Display().display(line)
        return result | reply


def _describe(known: Any) -> dict[str, Any]:
    host: dict[str, Any] = {"variables": [var for var in known if var.lower().startswith("pab")]}
    if "pab_retired" not in known:
        host |= {key: known[var] for key, var in ORIGIN.items() if var in known}
    for key, var in RESULTS.items():
        if var in known:
            result = known[var]
            host[key] = {name: result[name] for name in RESULT_KEYS if name in result}
    return host


def _pabtool_python() -> str:
    if named := os.environ.get("PABTOOL_PYTHON"):
        return named
    if find_spec("pabtool"):
        return sys.executable
    beside_command = Path(shutil.which("pabtool") or os.devnull).resolve().with_name("python")
    for python in (CHECKOUT / ".venv/bin/python", beside_command):
        if python.exists():
            return str(python)
    raise AnsibleActionFail(
        "found no Python that has pabtool: run `make setup` in the checkout, or use `pabtool "
        "deploy`, or set PABTOOL_PYTHON"
    )
