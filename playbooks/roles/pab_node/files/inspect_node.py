"""Prints what the controller needs to know of a node. It fails under an unfit Python."""

import json
import os
import re
import socket
import ssl
import subprocess
import sys
import time
from ipaddress import ip_address
from pathlib import Path

RECORD = "installed.json"
OUR_FILES = ("prober.", "node.", "authority.", RECORD)


def output_of(*command: str) -> "str | None":
    try:
        return subprocess.check_output(
            command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, timeout=10, text=True
        )
    except (OSError, subprocess.SubprocessError):
        return None


def systemd_scope() -> "str | None":
    """Which systemd would keep a service running after this login ends."""
    if os.geteuid() == 0:
        return None if output_of("systemctl", "show-environment") is None else "system"
    # sudo and su do not set it, and without it systemctl finds no user's manager.
    os.environ.setdefault("XDG_RUNTIME_DIR", f"/run/user/{os.geteuid()}")
    linger = output_of("loginctl", "show-user", str(os.geteuid()), "--property=Linger") or ""
    if "Linger=yes" in linger and output_of("systemctl", "--user", "show-environment") is not None:
        return "user"
    return None


def systemd_version() -> int:
    found = re.search(r"\d+", output_of("systemctl", "--version") or "")
    return int(found[0]) if found else 0


def is_public(path: str) -> bool:
    """Whether any account can get to it."""
    folders = {*Path(path).parents, *Path(path).resolve().parents}
    return all(folder.stat().st_mode & 0o001 for folder in folders if folder.exists())


def suits_an_account(home: str) -> bool:
    """Whether an account can be let into this folder, and so reach nothing but the prober."""
    if not is_public(home) or Path.home() in Path(home).parents:
        return False
    if not os.path.isdir(home) or all(name.startswith(OUR_FILES) for name in os.listdir(home)):
        return True
    return may_be_installed(home) and bool(os.stat(home).st_mode & 0o1000)  # One is in already.


def may_be_installed(home: str) -> bool:
    try:
        os.lstat(os.path.join(home, RECORD))
    except OSError as error:
        return not isinstance(error, (FileNotFoundError, NotADirectoryError))
    return True


def own_addresses(name: str) -> "list[str]":
    """Debian maps a machine's own name to 127.0.1.1, which is no use to its peers."""
    try:
        found = {str(info[4][0]) for info in socket.getaddrinfo(name, None)}
    except (OSError, UnicodeError):
        return []
    return sorted((a for a in found if not ip_address(a).is_loopback), key=lambda a: (":" in a, a))


def inspect(request: dict) -> dict:
    addresses = request["addresses"] or own_addresses(request["name"])
    if request["may_use_login_address"]:
        addresses += os.environ.get("SSH_CONNECTION", "").split()[2:3]
    asked = os.path.join(os.path.expanduser("~"), os.path.expanduser(request["home"]))
    home = asked = os.path.normpath(asked)
    scope = systemd_scope() if request["wants_systemd"] else None
    has_account = scope == "system" and request["wants_account"]
    if has_account and not suits_an_account(home):
        home = request["system_home"]
    return {
        "python": sys.executable,
        "python_version": sys.version_info[:2],
        "is_too_old": list(sys.version_info[:2]) < request["least_python"],
        "is_private": has_account and not is_public(sys.executable),
        "home": home,
        "asked_home": None if home == asked else asked,
        "is_installed": any(map(may_be_installed, [home, asked, *request["former_homes"]])),
        "user_home": os.path.expanduser("~"),
        "hostname": socket.gethostname(),
        "address": addresses[0] if addresses else None,
        "systemd": scope,
        "systemd_version": systemd_version() if scope else None,
        "time": time.time(),
    }


if sys.version_info < (3, 8) or not ssl.HAS_TLSv1_2:
    sys.exit(1)
facts = inspect(json.loads(sys.argv[1]))
print("pabtool-facts", json.dumps(facts))
sys.exit(facts["is_too_old"] or facts["is_private"])  # Another Python may do better.
