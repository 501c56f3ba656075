"""The nodes of a PlanetLab slice, from a MyPLC server's XML-RPC interface (PLCAPI).

`python -m pabtool.inventory.plcapi --list` is an Ansible inventory script.
"""

import json
import os
import sys
from collections.abc import Mapping
from http.client import HTTPException
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit
from urllib.request import Request, urlopen
from xml.parsers.expat import ExpatError
from xmlrpc import client

from pabtool.errors import PabError
from pabtool.inventory.model import (
    MAX_FILE_BYTES,
    Inventory,
    checked_host,
    checked_user,
    is_address,
)

VARIABLES = ("PLC_URL", "PLC_USER", "PLC_PASSWORD", "PLC_SLICE")
TIMEOUT = 60


def slice_inventory(environment: Mapping[str, str]) -> Inventory:
    """The slice's nodes that are in the state `boot`; the SSH user is the slice."""
    if missing := [name for name in VARIABLES if not environment.get(name)]:
        raise PabError(f"set {', '.join(missing)} in the environment to ask PLCAPI for a slice")
    url, user, password, name = (environment[name] for name in VARIABLES)
    _check_url(url)
    inventory = Inventory(variables={"ansible_user": checked_user(name, "PLC_SLICE")})
    auth = {"AuthMethod": "password", "Username": user, "AuthString": password}
    slices = _call(url, "GetSlices", auth, [name], {"node_ids": list})
    if not slices:
        raise PabError(f"{url}: no slice {name} that {user} may see; check PLC_SLICE")
    # An empty filter would match every node of the testbed.
    if not (node_ids := slices[0]["node_ids"]):
        raise PabError(f"{url}: the slice {name} has no nodes; add some to it")
    nodes = _call(url, "GetNodes", auth, node_ids, {"hostname": str, "boot_state": str})
    for node in sorted(nodes, key=lambda node: node["hostname"]):
        host = checked_host(node["hostname"], url)
        if node["boot_state"] == "boot":
            inventory.hosts[host] = {}
        else:
            inventory.notes.append(f"{host} is left out: its state is {node['boot_state']!r}")
    return inventory


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
    except ValueError as error:
        raise PabError(f"PLC_URL: {error}") from None
    host = parts.hostname or ""
    is_local = host == "localhost" or (is_address(host) and ip_address(host).is_loopback)
    if parts.scheme != "https" and not (parts.scheme == "http" and is_local):
        raise PabError("PLC_URL must start with https://, as every call carries your password")


def _call(
    url: str, method: str, auth: dict[str, str], wanted: list[Any], fields: dict[str, type]
) -> list[dict[str, Any]]:
    """Records that have `fields`. ServerProxy is not used: it bounds neither time nor size."""
    try:
        body = client.dumps((auth, wanted, list(fields)), method).encode()
        with urlopen(Request(url, body, {"Content-Type": "text/xml"}), timeout=TIMEOUT) as reply:
            records: Any = client.loads(reply.read(MAX_FILE_BYTES))[0][0]
        if all(isinstance(r[key], kind) for r in records for key, kind in fields.items()):
            return list(records)
    except client.Fault as fault:
        raise PabError(
            f"{url}: {method} was refused: {fault.faultString!r}; check PLC_USER and PLC_PASSWORD"
        ) from None
    except (OSError, HTTPException) as error:
        raise PabError(f"{url}: {error}; check PLC_URL") from None
    except (ExpatError, client.Error, LookupError, TypeError, ValueError, ArithmeticError):
        pass
    raise PabError(f"{url}: the answer to {method} is not PLCAPI's; check PLC_URL")


def main() -> None:
    if "--host" in sys.argv:  # --list has given every host's variables.
        print("{}")
        return
    try:
        print(json.dumps(slice_inventory(os.environ).to_json()))
    except PabError as error:
        sys.exit(f"pabtool: {error}")


if __name__ == "__main__":
    main()
