"""Prints what the controller needs to know of a node. It fails under an unfit Python."""

import json
import os
import socket
import ssl
import subprocess
import sys
import time
from ipaddress import ip_address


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
    linger = output_of("loginctl", "show-user", str(os.geteuid()), "--property=Linger") or ""
    if "Linger=yes" in linger and output_of("systemctl", "--user", "show-environment") is not None:
        return "user"
    return None


def own_addresses(name: str) -> "list[str]":
    """Debian maps a machine's own name to 127.0.1.1, which is no use to its peers."""
    try:
        found = {str(info[4][0]) for info in socket.getaddrinfo(name, None)}
    except (OSError, UnicodeError):
        return []
    return sorted((a for a in found if not ip_address(a).is_loopback), key=lambda a: (":" in a, a))


def main(request: dict) -> None:
    addresses = request["addresses"] or own_addresses(request["name"])
    if request["may_use_login_address"]:
        addresses += os.environ.get("SSH_CONNECTION", "").split()[2:3]
    home = os.path.join(os.path.expanduser("~"), os.path.expanduser(request["home"]))
    facts = {
        "python": sys.executable,
        "home": os.path.normpath(home),
        "user_home": os.path.expanduser("~"),
        "hostname": socket.gethostname(),
        "address": addresses[0] if addresses else None,
        "systemd": systemd_scope() if request["wants_systemd"] else None,
        "time": time.time(),
    }
    print("pabtool-facts", json.dumps(facts))


if sys.version_info < (3, 8) or not ssl.HAS_TLSv1_2:
    sys.exit(1)
main(json.loads(sys.argv[1]))
