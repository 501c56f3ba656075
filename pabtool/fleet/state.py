"""The nodes of a deployment, as the controller keeps them in its state folder."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pabtool import __version__
from pabtool.errors import PabError, suggestion
from pabtool.files import write_atomically
from pabtool.prober.config import Caps, is_loopback

FORMAT_VERSION = 1
STATE_FILE = "deployment.json"
CONTROL_PORT = 7470
PROBE_PORT = 7471


@dataclass(frozen=True)
class Node:
    """One prober.

    Peers send probes to `address`. The prober binds `bind` if given, else `address` if the node
    owns it, else (as behind 1:1 NAT) every address. The controller connects to `control_host`, by
    default `address`. With `ssh`, a command line that logs in to the node, it goes through
    `ssh -W` to the node's loopback address instead.
    """

    name: str
    address: str
    control_port: int = CONTROL_PORT
    probe_port: int = PROBE_PORT
    control_host: str | None = None
    bind: str | None = None
    ssh: tuple[str, ...] | None = None
    caps: Caps = field(default_factory=Caps)

    @property
    def control_address(self) -> tuple[str, int]:
        host = "127.0.0.1" if self.ssh else self.control_host or self.address
        return host, self.control_port

    @property
    def blocked_reason(self) -> str:
        return f"no UDP packet reaches port {self.probe_port} of {self.address}; check firewalls"

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Node":
        ssh = tuple(data["ssh"]) if data.get("ssh") else None
        return replace(cls(**data), ssh=ssh, caps=Caps(**data.get("caps", {})))


@dataclass(frozen=True)
class Deployment:
    """The usable nodes by name, and for each of the others the reason why it was left out.

    `dormant` are left-out nodes that stay on the peer lists, so that one node's absence does not
    restart all the others.
    """

    state_dir: Path
    nodes: dict[str, Node]
    left_out: dict[str, str] = field(default_factory=dict)
    dormant: dict[str, Node] = field(default_factory=dict)

    @property
    def topology_file(self) -> Path:
        return self.state_dir / "topology.json"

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
            "peers": {
                peer.name: [peer.address, peer.probe_port]
                for peer in (self.dormant | self.nodes).values()
                if peer is not node
            },
            "caps": asdict(node.caps),
            "authority": "authority.crt",
            "certificate": "node.crt",
            "key": "node.key",
        }
        return json.dumps(config, indent=1, sort_keys=True) + "\n"

    def save(self) -> bool:
        """Write the state file, and say whether that changed it."""
        content = {
            "format_version": FORMAT_VERSION,
            "nodes": [asdict(node) for node in self.nodes.values()],
            "left_out": self.left_out,
            "dormant": [asdict(node) for node in self.dormant.values()],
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
            nodes, dormant = (
                {node["name"]: Node.from_json(node) for node in data[key]}
                for key in ("nodes", "dormant")
            )
            return cls(state_dir, nodes, dict(data["left_out"]), dormant)
        except FileNotFoundError:
            raise PabError(
                f"nothing is deployed ({file} is missing); run `pabtool deploy`"
            ) from None
        except (ValueError, KeyError, TypeError) as error:
            raise PabError(f"{file} is damaged ({error!r}); run `pabtool deploy` again") from None
