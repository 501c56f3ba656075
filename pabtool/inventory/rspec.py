"""GENI and CloudLab manifest RSpecs: SSH to a node's `login`, probe over its `interface`."""

import re
from collections import Counter
from getpass import getuser
from ipaddress import IPv4Interface, IPv6Interface, ip_interface
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from pabtool.errors import PabError, suggestion
from pabtool.inventory.model import (
    GROUP_NAMES,
    Inventory,
    checked_host,
    checked_port,
    checked_user,
    is_address,
    is_name,
)

Interface = IPv4Interface | IPv6Interface


def parse_manifest(text: str, source: str, user: str | None = None) -> Inventory:
    inventory = Inventory()
    nodes = _usable_nodes(_parse_xml(text, source), source, inventory.notes)
    user = _choose_user(nodes, user, source, inventory.notes)
    interfaces = {name: _interfaces(node, f"{source}, node {name}") for name, node in nodes.items()}
    sharing = Counter(n for own in interfaces.values() for n in {i.network for i in own})
    for name, node in nodes.items():
        # The subnet with most nodes on it is the experiment's LAN, not a link to a block store.
        address = max(interfaces[name], key=lambda interface: sharing[interface.network]).ip
        if len(interfaces[name]) > 1:
            others = ", ".join(str(i.ip) for i in interfaces[name] if i.ip != address)
            inventory.notes.append(f"{name} is probed at {address}; it also has {others}")
        login = _login(node, user, f"{source}, node {name}")
        inventory.hosts[name] = login | {"pab_probe_address": str(address)}
    return inventory


def _parse_xml(text: str, source: str) -> Element:
    try:
        root: Element = fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise PabError(f"{source}: a manifest has no DOCTYPE or entities; remove them") from None
    except (ParseError, ValueError) as error:
        raise PabError(f"{source}: not well-formed XML ({error}); save it again") from None
    if root.tag.rpartition("}")[2] != "rspec":
        raise PabError(f"{source}: not a manifest: its outermost element is not <rspec>")
    return root


def _logins(node: Element) -> list[Element]:
    return node.findall("{*}services/{*}login")


def _usable_nodes(root: Element, source: str, notes: list[str]) -> dict[str, Element]:
    # CloudLab's manifests say type="request", so only the logins tell them from requests.
    nodes = root.findall("{*}node")
    if not any(map(_logins, nodes)):
        raise PabError(
            f"{source}: no node has a <login>; give the manifest of a running experiment, "
            "not its request"
        )
    usable: dict[str, Element] = {}
    for node in nodes:
        name = _node_name(node, source)
        if not _logins(node):
            notes.append(f"{name} is left out: it has no login")
        elif node.find("{*}interface/{*}ip") is None:
            notes.append(f"{name} is left out: it has no address on an experiment interface")
        elif usable.setdefault(name, node) is not node:
            raise PabError(f"{source}: two nodes are called {name}; rename one")
    if not usable:
        raise PabError(
            f"{source}: no node has an address on an experiment interface, and the control "
            "network must not be probed; add a LAN or links to the experiment"
        )
    return usable


def _node_name(node: Element, source: str) -> str:
    client_id = node.get("client_id", "").strip()
    if not client_id:
        raise PabError(f"{source}: a <node> has no client_id")
    if is_name(client_id) and client_id not in GROUP_NAMES:
        return client_id
    return "node-" + re.sub("[^A-Za-z0-9_]+", "-", client_id).strip("-")[:50]


def _choose_user(
    nodes: dict[str, Element], wanted: str | None, source: str, notes: list[str]
) -> str | None:
    """A manifest has a login for every member of the project; one of them is the reader."""
    names = (login.get("username") for node in nodes.values() for login in _logins(node))
    users = list(dict.fromkeys(checked_user(name, source) for name in names if name))
    if wanted and users and wanted not in users:
        raise PabError(f"{source}: no login for {wanted!r}; {suggestion(wanted, users)}")
    if wanted or len(users) < 2:
        return wanted or next(iter(users), None)
    chosen = getuser() if getuser() in users else users[0]
    notes.append(f"logging in as {chosen}; --user chooses among {', '.join(users)}")
    return chosen


def _login(node: Element, user: str | None, where: str) -> dict[str, Any]:
    logins = _logins(node)
    login = next((each for each in logins if each.get("username") == user), logins[0])
    variables = {
        "ansible_host": checked_host(login.get("hostname", "").strip(), where),
        "ansible_port": checked_port(login.get("port", "22").strip(), where),
    }
    name = login.get("username") or user
    return variables | ({"ansible_user": name} if name else {})


def _interfaces(node: Element, where: str) -> list[Interface]:
    found = []
    for ip in node.findall("{*}interface/{*}ip"):
        address = ip.get("address", "").strip()
        if not is_address(address):
            raise PabError(f"{where}: {address[:80]!r} is not an IP address")
        try:
            found.append(ip_interface(f"{address}/{ip.get('netmask') or ip.get('mask')}"))
        except ValueError:  # The mask is optional, and only ranks a node's interfaces.
            found.append(ip_interface(f"{address}/{64 if ':' in address else 24}"))
    return found
