"""The addresses and routes that follow from a spec."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, permutations

from pabtool.lab.routing import next_nodes
from pabtool.lab.spec import BASTION, CONTROLLER, Link, Spec


@dataclass(frozen=True)
class Port:
    """`node`'s end of its cable to `peer`."""

    node: str
    peer: str
    device: str
    address: str
    mac: str


class Wiring:
    """Each cable is a subnet of the ranges reserved for benchmarks (RFC 2544, RFC 5180)."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.prefix_length = 126 if spec.ipv6 else 30
        self.cables = spec.links + self._control_cables()
        self.ports: dict[tuple[str, str], Port] = {}
        for i, cable in enumerate(self.cables):
            for end, (node, peer) in enumerate([(cable.a, cable.b), (cable.b, cable.a)], 1):
                subnet = (18, i) if i < len(spec.links) else (19, i - len(spec.links))
                mac = f"02:00:00:{i >> 8:02x}:{i & 255:02x}:{end:02x}"
                port = Port(node, peer, f"eth{i}", self._address(*subnet, end), mac)
                self.ports[node, peer] = port
        self.nodes = tuple(dict.fromkeys(node for node, _ in self.ports))

    def access_port(self, node: str) -> Port:
        """The first port of a host or of the controller: for a host, the one that probes use."""
        return next(port for port in self.ports.values() if port.node == node)

    def probe_address(self, node: str) -> str:
        """Where other hosts reach `node`: behind NAT, that is not an address of its own."""
        if node in self.spec.nat:
            return self._address(19, 255, self.spec.hosts.index(node) + 1)
        return self.access_port(node).address

    def ssh_address(self, node: str) -> str:
        if self.spec.control == "shared":
            return self.probe_address(node)
        return (self.ports.get((node, CONTROLLER)) or self.ports[node, BASTION]).address

    def ends(self, node: str) -> Iterator[tuple[Link, Port, Port]]:
        """Each cable of the node, with its near and its far end."""
        for cable in self.cables:
            if node in (cable.a, cable.b):
                peer = cable.b if node == cable.a else cable.a
                yield cable, self.ports[node, peer], self.ports[peer, node]

    @cached_property
    def onward(self) -> dict[str, dict[str, list[str]]]:
        """For each destination, the nodes to which every node may pass a packet for it."""
        shared = self.spec.control == "shared"
        cables = [(c.a, c.b, c.cost) for c in (self.cables if shared else self.spec.links)]
        ends = self.spec.hosts + ((CONTROLLER,) if shared else ())
        return next_nodes(cables, ends, self.spec.balanced)

    @cached_property
    def next_hops(self) -> dict[str, dict[str, str]]:
        """For each destination, every node's next node on the first of its routes there."""
        return {
            end: {node: peers[0] if peers else end for node, peers in onward.items()}
            for end, onward in self.onward.items()
        }

    def route(self, src: str, dst: str) -> list[tuple[str, str]]:
        """The directed links that the path crosses, in order."""
        nodes = [src]
        while nodes[-1] != dst:
            nodes.append(self.next_hops[dst][nodes[-1]])
        return list(pairwise(nodes))

    def hops(self, src: str, dst: str) -> list[str]:
        """The addresses that a traceroute should show, where there is no NAT or silent router."""
        route = self.route(src, dst)
        return [self.ports[b, a].address for a, b in route if b not in self.spec.hidden]

    def sharing(self) -> set[frozenset[tuple[str, str]]]:
        """The logical links, each as the set of paths that cross it."""
        crossing: dict[tuple[str, str], set[tuple[str, str]]] = {}
        for src, dst in permutations(self.spec.hosts, 2):
            for link in self.route(src, dst):
                crossing.setdefault(link, set()).add((src, dst))
        return {frozenset(paths) for paths in crossing.values()}

    def _control_cables(self) -> tuple[Link, ...]:
        if self.spec.control == "shared":
            return (Link(CONTROLLER, self.spec.routers[-1]),)
        if self.spec.control == "bastion":
            return (*(Link(BASTION, host) for host in self.spec.hosts), Link(CONTROLLER, BASTION))
        return tuple(Link(CONTROLLER, host) for host in self.spec.hosts)

    def _address(self, block: int, subnet: int, host: int) -> str:
        if self.spec.ipv6:
            return f"2001:2:0:{block}{subnet:02x}::{host}"
        return f"198.{block}.{subnet}.{host}"
