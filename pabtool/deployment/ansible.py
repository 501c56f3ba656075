"""Running Ansible's programs from this Python, whose `bin` folder need not be on PATH."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from pabtool.errors import PabError

_PACKAGE = Path(__file__).parent.parent
# A wheel has the playbooks inside the package; a checkout has them beside it.
PLAYBOOKS = next(
    (folder for folder in [_PACKAGE / "playbooks"] if folder.is_dir()),
    _PACKAGE.parent / "playbooks",
)
# The settings of playbooks/ansible.cfg that also apply where a user's own file is silent.
_ESSENTIALS = {
    "any_unparsed_is_failed": ("ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED", "true"),
    "pipelining": ("ANSIBLE_PIPELINING", "true"),
    "forks": ("ANSIBLE_FORKS", "20"),
}


def ansible_command(program: str) -> list[str]:
    """`program` is the module of ansible.cli: playbook, adhoc or inventory."""
    return [sys.executable, "-P", "-m", f"ansible.cli.{program}"]


def ansible_environment(base: Mapping[str, str] | None = None) -> dict[str, str]:
    """The user's own ansible.cfg, which may name the SSH user and key, wins over ours."""
    environment = dict(os.environ if base is None else base)
    places = (environment.get("ANSIBLE_CONFIG", ""), "ansible.cfg", "~/.ansible.cfg")
    if own := next(filter(os.path.isfile, map(os.path.expanduser, places)), None):
        text = Path(own).read_text(errors="replace")
        for key, (variable, value) in _ESSENTIALS.items():
            if not re.search(rf"^{key}\s*[=:]", text, re.MULTILINE):
                environment.setdefault(variable, value)
    else:
        environment.setdefault("ANSIBLE_CONFIG", str(PLAYBOOKS / "ansible.cfg"))
    if sys.platform == "linux":  # Ansible refuses LC_ALL=C, and a locale that is not installed.
        environment["LC_ALL"] = "C.UTF-8"
    # Inventory scripts find pabtool through it, too.
    environment["PABTOOL_PYTHON"] = sys.executable
    environment.setdefault("PYTHONWARNINGS", "ignore:DSA is deprecated")
    return environment


def run_playbook(
    name: str,
    inventory: Path,
    arguments: Sequence[str] = (),
    output: IO[Any] | None = None,
    env: Mapping[str, str] | None = None,
) -> None:
    """Run `deploy`, `traceroute` or `undeploy`. Ansible's progress goes to `output`, or stderr."""
    playbook = PLAYBOOKS / f"{name}.yml"
    command = [*ansible_command("playbook"), "-i", str(inventory.absolute()), str(playbook)]
    status = subprocess.call(
        [*command, *arguments],
        stdin=None if os.isatty(0) else subprocess.DEVNULL,  # for --ask-pass and host keys
        stdout=output or 2,
        stderr=subprocess.STDOUT,
        env=ansible_environment(env),
    )
    if status:
        raise PabError(f"{playbook.name} failed for {inventory}; Ansible's output says why")
