"""Running Ansible's programs from this Python, whose `bin` folder need not be on PATH."""

import os
import re
import stat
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
SYSTEM_CONFIG = Path("/etc/ansible/ansible.cfg")
# The settings of playbooks/ansible.cfg that also apply where a user's own file is silent.
_ESSENTIALS = {
    "any_unparsed_is_failed": "ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED",
    "display_skipped_hosts": "ANSIBLE_DISPLAY_SKIPPED_HOSTS",
    "forks": "ANSIBLE_FORKS",
    "pipelining": "ANSIBLE_PIPELINING",
    "ssh_args": "ANSIBLE_SSH_ARGS",
    "timeout": "ANSIBLE_TIMEOUT",
}
# A byte-order mark of UTF-8, UTF-16 or UTF-32, or a wide character without one.
_MARKED = re.compile(rb"\xef\xbb\xbf|\xff\xfe|\xfe\xff|\x00|[^\x00]\x00")


def ansible_command(program: str) -> list[str]:
    """`program` is the module of ansible.cli: playbook, adhoc or inventory."""
    return [sys.executable, "-P", "-m", f"ansible.cli.{program}"]


def ansible_environment(
    base: Mapping[str, str] | None = None, inventory: Path | None = None
) -> dict[str, str]:
    """The user's own ansible.cfg, which may name the SSH user and key, wins over ours."""
    environment = dict(os.environ if base is None else base)
    ours = _settings(PLAYBOOKS / "ansible.cfg")
    if own := _own_config(environment):
        for key in _ESSENTIALS.keys() - _settings(own).keys():
            environment.setdefault(_ESSENTIALS[key], ours[key])
    else:
        environment["ANSIBLE_CONFIG"] = str(PLAYBOOKS / "ansible.cfg")
    if inventory and any(map(_is_marked, [inventory, *inventory.glob("[!.]*")])):
        environment["ANSIBLE_INVENTORY_PLUGINS"] = str(PLAYBOOKS / ours["inventory_plugins"])
        environment["ANSIBLE_INVENTORY_ENABLED"] = ours["enable_plugins"]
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
        env=ansible_environment(env, inventory),
    )
    if status:
        raise PabError(f"{playbook.name} failed for {inventory}; Ansible's output says why")


def _own_config(environment: Mapping[str, str]) -> Path | None:
    """The file that Ansible would read. It distrusts a working directory that anyone can write."""
    places = [Path(os.path.expanduser("~/.ansible.cfg")), SYSTEM_CONFIG]
    if not os.stat(".").st_mode & stat.S_IWOTH:
        places.insert(0, Path("ansible.cfg"))
    if named := os.path.expanduser(environment.get("ANSIBLE_CONFIG", "")):
        places.insert(0, Path(named, "ansible.cfg") if os.path.isdir(named) else Path(named))
    return next((p for p in places if os.path.isfile(p) and os.access(p, os.R_OK)), None)


def _settings(config: Path) -> dict[str, str]:
    found = re.findall(r"^[ \t]*(\w+)[ \t]*[=:](.*)", config.read_text(errors="replace"), re.M)
    return {key.lower(): value.strip() for key, value in found}


def _is_marked(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return bool(_MARKED.match(stream.read(3)))
