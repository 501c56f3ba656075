"""The nodes of a deployment, as the controller keeps them in its state folder."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pabtool import __version__
from pabtool.errors import PabError, suggestion
from pabtool.files import write_atomically
from pabtool.prober.config import Caps, is_loopback

FORMAT_VERSION = 2
STATE_FILE = "deployment.json"
REVISION_FILE = "revision"
CONTROL_PORT = 7470
PROBE_PORT = 7471
# Format 1 stored these defaults for every node, as if the user had set them.
_FORMAT_1_CAPS = {"max_rate": 2000, "max_packets": 5000, "max_seconds": 60}


@dataclass(frozen=True)
class Node:
    """One prober.

    Peers send probes to `address`. The prober binds `bind` if given, else `address` if the node
    owns it, else (as behind 1:1 NAT) every address. The controller connects to `control_host`, by
    default `address`. With `ssh`, a command line that logs in to the node, it goes through
    `ssh -W` to the node's loopback address instead.

    Nodes of one `site` share a way out. `peers` are the nodes that this one probes; None is all.
    """

    name: str
    address: str
    control_port: int = CONTROL_PORT
    probe_port: int = PROBE_PORT
    control_host: str | None = None
    bind: str | None = None
    ssh: tuple[str, ...] | None = None
    caps: Caps = field(default_factory=Caps)
    site: str | None = None
    peers: frozenset[str] | None = None

    @property
    def control_address(self) -> tuple[str, int]:
        host = "127.0.0.1" if self.ssh else self.control_host or self.address
        return host, self.control_port

    @property
    def blocked_reason(self) -> str:
        return f"no UDP packet reaches port {self.probe_port} of {self.address}; check firewalls"

    def probes(self, name: str) -> bool:
        return name != self.name and (self.peers is None or name in self.peers)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Node":
        ssh = tuple(data["ssh"]) if data.get("ssh") else None
        return replace(cls(**data), ssh=ssh, caps=Caps(**data.get("caps", {})))


@dataclass(frozen=True)
class Deployment:
    """The usable nodes by name, and for each of the others the reason why it was left out.

    `dormant` are left-out nodes that stay on the peer lists, so that one node's absence does not
    change all the others.
    """

    state_dir: Path
    nodes: dict[str, Node]
    left_out: dict[str, str] = field(default_factory=dict)
    dormant: dict[str, Node] = field(default_factory=dict)

    @property
    def topology_file(self) -> Path:
        return self.state_dir / "topology.json"

    @property
    def sites(self) -> dict[str, str]:
        """The site of each usable node that has one."""
        return {name: node.site for name, node in self.nodes.items() if node.site}

    @property
    def is_full_mesh(self) -> bool:
        """Whether no node chooses its peers, so that the pairs need not be listed."""
        return all(node.peers is None for node in self.nodes.values())

    def probes(self, src: str, dst: str) -> bool:
        """Whether this is one of `pairs`, in constant time."""
        return src in self.nodes and dst in self.nodes and self.nodes[src].probes(dst)

    def targets(self, src: str) -> list[str]:
        """The usable nodes that `src` probes."""
        return list(filter(self.nodes[src].probes, self.nodes))

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Every (source, destination) to be measured, in the order of `nodes`."""
        return ((src, dst) for src in self.nodes for dst in self.targets(src))

    def peer_lists(self, name: str) -> dict[str, dict[str, tuple[str, int]]]:
        """A prober's `peers`, which it may probe, and its `sources`, which it may only answer."""
        listed = self.dormant | self.nodes
        lists: dict[str, dict[str, tuple[str, int]]] = {"peers": {}}
        for other in listed.values():
            if listed[name].probes(other.name):
                lists["peers"][other.name] = other.address, other.probe_port
            elif other.probes(name):
                lists.setdefault("sources", {})[other.name] = other.address, other.probe_port
        return lists

    def node(self, name: str) -> Node:
        if name in self.left_out:
            raise PabError(f"{name} was left out of the deployment: {self.left_out[name]}")
        if name not in self.nodes:
            raise PabError(f"no prober is deployed on {name!r}; {suggestion(name, self.nodes)}")
        return self.nodes[name]

    def prober_config(self, name: str) -> str:
        """The text of a node's configuration. Its file names are relative to its own folder."""
        node = self.node(name)
        control_host, control_port = node.control_address
        config = {
            "name": name,
            "version": __version__,
            "address": node.address,
            "bind": node.bind,
            "probe_port": node.probe_port,
            # The controller's name for a node may mean nothing on the node itself.
            "control_bind": control_host if is_loopback(control_host) else None,
            "control_port": control_port,
            **self.peer_lists(name),
            "caps": asdict(node.caps),
            "authority": "authority.crt",
            "certificate": "node.crt",
            "key": "node.key",
        }
        return json.dumps(config, sort_keys=True) + "\n"

    def save(self) -> bool:
        """Write the state file, and say whether that changed it."""
        # A group's members share one list, which is stored once.
        chosen = (node.peers for node in (self.nodes | self.dormant).values())
        distinct = [peers for peers in dict.fromkeys(chosen) if peers is not None]
        lists = {peers: n for n, peers in enumerate(distinct)}
        content = {
            "format_version": FORMAT_VERSION,
            "nodes": [_stored(node, lists) for node in self.nodes.values()],
            "left_out": self.left_out,
            "dormant": [_stored(node, lists) for node in self.dormant.values()],
            "peer_lists": [sorted(peers) for peers in lists],
        }
        data = json.dumps(content, indent=1).encode() + b"\n"
        file = self.state_dir / STATE_FILE
        if file.is_file() and file.read_bytes() == data:
            return False
        self.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(file, data, mode=0o600)
        return True

    @classmethod
    def load(cls, state_dir: Path) -> "Deployment":
        file = state_dir / STATE_FILE
        try:
            data = json.loads(file.read_bytes())
            if data["format_version"] > FORMAT_VERSION:
                raise PabError(f"{file} was written by a newer pabtool; upgrade this one")
            lists = [frozenset(peers) for peers in data.get("peer_lists", [])]
            unset = _FORMAT_1_CAPS if data["format_version"] == 1 else {}
            nodes, dormant = (
                {node["name"]: _restored(node, lists, unset) for node in data[key]}
                for key in ("nodes", "dormant")
            )
            return cls(state_dir, nodes, dict(data["left_out"]), dormant)
        except FileNotFoundError:
            raise PabError(
                f"nothing is deployed ({file} is missing); run `pabtool deploy`"
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise PabError(f"{file} is damaged ({error!r}); run `pabtool deploy` again") from None


def revision(state_dir: Path) -> str:
    """A word that changes when a deployment has finished changing its nodes, keys or routes.

    Those are several files, written one after another. Who follows a deployment reads them again
    when this changes, and so never sees a mix of old and new.
    """
    try:
        return (state_dir / REVISION_FILE).read_text().strip()
    except FileNotFoundError:
        return ""


def _stored(node: Node, lists: dict[frozenset[str], int]) -> dict[str, Any]:
    """Default caps are left out, so that they follow the program."""
    caps = _without(vars(node.caps), vars(Caps()))
    return vars(node) | {"caps": caps, "peers": None if node.peers is None else lists[node.peers]}


def _restored(data: dict[str, Any], lists: list[frozenset[str]], unset: dict[str, Any]) -> Node:
    peers = None if data.get("peers") is None else lists[data["peers"]]
    return Node.from_json(data | {"caps": _without(data.get("caps", {}), unset), "peers": peers})


def _without(caps: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {name: cap for name, cap in caps.items() if cap != defaults.get(name)}
