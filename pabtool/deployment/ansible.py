"""Running Ansible's programs from this Python, whose `bin` folder need not be on PATH."""

import os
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
# What playbooks/ansible.cfg sets, for those who have an ansible.cfg of their own.
_ESSENTIALS = {"ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED": "true"}


def ansible_command(program: str) -> list[str]:
    """`program` is the module of ansible.cli: playbook, adhoc or inventory."""
    return [sys.executable, "-P", "-m", f"ansible.cli.{program}"]


def ansible_environment(base: Mapping[str, str] | None = None) -> dict[str, str]:
    """The user's own ansible.cfg, which may name the SSH user and key, wins over ours."""
    environment = _ESSENTIALS | dict(os.environ if base is None else base)
    if not (Path("ansible.cfg").exists() or Path("~/.ansible.cfg").expanduser().exists()):
        environment.setdefault("ANSIBLE_CONFIG", str(PLAYBOOKS / "ansible.cfg"))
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
