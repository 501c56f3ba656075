"""What the lab needs of the machine that it runs on."""

import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from pabtool.errors import PabError
from pabtool.lab import firewall
from pabtool.lab.spec import Spec

_PACKAGES = {
    "ip": "iproute2",
    "tc": "iproute2",
    "ssh": "openssh-client",
    "ssh-keygen": "openssh-client",
    "sshd": "openssh-server",
    "nft": "nftables",
}


class LabUnavailable(PabError):
    """This machine cannot make a lab."""

    def __str__(self) -> str:
        return f"no lab can be made here: {self.args[0]}"


def search_path() -> str:
    """PATH, and the folders of network tools, which an ordinary user's PATH lacks."""
    return os.pathsep.join([os.environ.get("PATH") or os.defpath, "/usr/sbin", "/sbin"])


def tool(name: str) -> str:
    return os.path.abspath(shutil.which(name, path=search_path()) or name)


def check_machine(spec: Spec) -> None:
    if sys.platform != "linux":
        raise LabUnavailable("it needs the network namespaces of Linux")
    needed = [name for name in _PACKAGES if name != "nft" or firewall.needed(spec)]
    if missing := [name for name in needed if not shutil.which(name, path=search_path())]:
        packages = " ".join(dict.fromkeys(_PACKAGES[name] for name in missing))
        raise LabUnavailable(
            f"{', '.join(missing)} not found (Debian and Ubuntu: sudo apt-get install {packages})"
        )
    if spec.router_core and (os.geteuid() != 0 or len(os.sched_getaffinity(0)) < 2):
        raise LabUnavailable("router_core needs root and two processors; leave it out")


def router_core() -> int:
    return max(os.sched_getaffinity(0))


def scratch_root() -> Path:
    """Where lab folders go.

    ssh splits paths at spaces, a socket's path must be short, and hosts have a /run of their own.
    """
    usual = tempfile.gettempdir()
    return Path(usual if re.fullmatch(r"(?!/run|/var/run)[\w/.-]{1,24}", usual, re.A) else "/tmp")


def named_folder(name: str) -> Path:
    if not re.fullmatch(r"[\w-]{1,16}", name, re.ASCII):
        raise PabError(f"{name!r}: a lab's name is 1 to 16 of A-Z a-z 0-9 _ -")
    folder = scratch_root() / f"pablab{os.geteuid()}-{name}"
    with suppress(FileNotFoundError):
        # The name is predictable, and we would unpickle what a socket in there sends.
        if folder.lstat().st_uid != os.geteuid():
            raise PabError(f"{folder} belongs to another user; choose another lab name")
    return folder
