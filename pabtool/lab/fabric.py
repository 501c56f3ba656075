"""The lab's network: a namespace for each node, cables, routes, shapers and NAT."""

import socket
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pabtool.errors import PabError
from pabtool.lab import linux
from pabtool.lab.machine import router_core, tool
from pabtool.lab.spec import BASTION, CONTROLLER, Link, Shape, Spec
from pabtool.lab.wiring import Port, Wiring

_NOBODY = "02:ff:ff:ff:ff:ff"
_QUEUE_SECONDS = 0.05
# A timer that fires this late must not cost the link any of its rate.
_TIMER_SLACK = 0.0002


def namespace_file(folder: Path, node: str) -> Path:
    """The node's network namespace. Only the lab's own mount namespace has it mounted there."""
    return folder / "net" / node


class Fabric:
    """Lives in the keeper. No node has a cable or a route to anything but another node."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.wiring = Wiring(spec)
        self._folder = folder
        (folder / "net").mkdir()
        for node in self.wiring.nodes:
            self._add_node(node)
        self._batch(CONTROLLER, "ip", map(self._veth, self.wiring.cables))
        for node in self.wiring.nodes:
            self._batch(node, "ip", [*self._addresses(node), *self._forwarding(node)])
        for link in spec.links:
            self._shape(link, Link(link.a, link.b))
        for host in spec.nat:
            self._translate(host)
        if spec.router_core:
            for router in spec.routers:
                self._steer(router, router_core())

    def change(self, spec: Spec) -> None:
        """Move to a spec that differs in the shapes, costs, cuts or MTUs of its links."""
        before, self.wiring = self.wiring.spec, Wiring(spec)
        for link, old in zip(spec.links, before.links, strict=True):
            self._shape(link, old)
            if (link.cost, link.cut, link.mtu) != (old.cost, old.cut, old.mtu):
                for node in {link.a, link.b, *spec.routers}:
                    self._batch(node, "ip", self._forwarding(node))

    @contextmanager
    def inside(self, node: str) -> Iterator[None]:
        """Sockets and processes that are made in this block belong to `node`."""
        linux.join(namespace_file(self._folder, node))
        try:
            yield
        finally:
            linux.join(namespace_file(self._folder, CONTROLLER))

    def socket(self, node: str, kind: int) -> socket.socket:
        with self.inside(node):
            return socket.socket(socket.AF_INET6 if self.wiring.spec.ipv6 else socket.AF_INET, kind)

    def _add_node(self, node: str) -> None:
        file = namespace_file(self._folder, node)
        file.touch()
        linux.unshare(linux.NET)
        linux.mount("/proc/self/ns/net", file, flags=linux.BIND)
        forwards = int(node in self.wiring.spec.routers)
        settings: dict[str, object] = {
            "ipv4/ip_forward": forwards,
            "ipv4/ip_unprivileged_port_start": 0,
            "ipv4/conf/all/rp_filter": 0,
            "ipv4/conf/default/rp_filter": 0,
            # Traceroute names a link by the address at its far end, and needs every answer.
            "ipv4/icmp_errors_use_inbound_ifaddr": 1,
            "ipv4/icmp_ratemask": 0,
        }
        if self.wiring.spec.ipv6:
            settings |= {
                "ipv6/conf/all/disable_ipv6": 0,
                "ipv6/conf/all/forwarding": forwards,
                "ipv6/conf/default/accept_dad": 0,
                "ipv6/icmp/ratemask": "",
            }
        for name, value in settings.items():
            Path("/proc/sys/net", name).write_text(f"{value}\n")

    def _veth(self, cable: Link) -> str:
        first, second = (
            f"name {port.device} address {port.mac} netns {namespace_file(self._folder, port.node)}"
            for port in (self.wiring.ports[cable.a, cable.b], self.wiring.ports[cable.b, cable.a])
        )
        return f"link add {first} type veth peer {second}"

    def _ports(self, node: str) -> Iterator[tuple[Link, Port, Port]]:
        """Each cable of the node, with its near and its far end."""
        for cable in self.wiring.cables:
            if node in (cable.a, cable.b):
                peer = cable.b if node == cable.a else cable.a
                yield cable, self.wiring.ports[node, peer], self.wiring.ports[peer, node]

    def _addresses(self, node: str) -> Iterator[str]:
        yield "link set lo up"
        for _, near, _ in self._ports(node):
            yield f"address add {near.address}/{self.wiring.prefix_length} dev {near.device}"

    def _forwarding(self, node: str) -> Iterator[str]:
        wiring = self.wiring
        for cable, near, far in self._ports(node):
            yield f"link set {near.device} mtu {cable.mtu} up"
            # Fixed neighbours keep ARP from delaying a first packet, and from filling a table that
            # all namespaces share. A wrong one loses every frame in silence, as a cut cable does.
            mac = _NOBODY if cable.cut else far.mac
            yield f"neighbour replace {far.address} lladdr {mac} dev {near.device} nud permanent"
        if node in wiring.spec.hosts:
            gateway = wiring.ports[wiring.access_port(node).peer, node]
            yield f"route replace default via {gateway.address}"
        elif node != BASTION:
            for end, next_hop in wiring.next_hops.items():
                if next_hop.get(node, end) != end and node != end:
                    gateway = wiring.ports[next_hop[node], node]
                    yield f"route replace {wiring.probe_address(end)} via {gateway.address}"

    def _shape(self, link: Link, old: Link) -> None:
        for a, b, shape, was in (
            (link.a, link.b, link.forward, old.forward),
            (link.b, link.a, link.backward, old.backward),
        ):
            device = self.wiring.ports[a, b].device
            if shape.rate is not None and (shape, link.mtu) != (was, old.mtu):
                self._batch(a, "tc", [f"qdisc replace dev {device} root {_tbf(shape, link.mtu)}"])
            elif shape.rate is None and was.rate is not None:
                self._batch(a, "tc", [f"qdisc delete dev {device} root"])

    def _translate(self, host: str) -> None:
        port, public = self.wiring.access_port(host), self.wiring.probe_address(host)
        family = "ip6" if self.wiring.spec.ipv6 else "ip"
        rules = f"""table {family} nat_{port.device} {{
            chain inward {{
                type nat hook prerouting priority -100
                {family} daddr {public} dnat to {port.address}
            }}
            chain outward {{
                type nat hook postrouting priority 100
                {family} saddr {port.address} snat to {public}
            }}
        }}"""
        self._batch(port.peer, "nft", [rules])

    def _steer(self, router: str, core: int) -> None:
        """Have `core` handle all that the router receives. By default the sender's processor does,
        and then also runs the timers of the shapers on the way."""
        view = self._folder / "sys"
        view.mkdir(exist_ok=True)
        words, bit = divmod(core, 32)
        try:
            with self.inside(router):
                linux.mount("sysfs", view, "sysfs", linux.NO_PRIVILEGES)
            for _, port, _ in self._ports(router):
                mask = view / "class/net" / port.device / "queues/rx-0/rps_cpus"
                mask.write_text(f"{1 << bit:x}" + ",00000000" * words)
            linux.unmount(view)
        except OSError as error:
            raise PabError(
                f"the kernel refuses to steer packets ({error.strerror}); leave out router_core"
            ) from None

    def _batch(self, node: str, program: str, lines: Iterable[str]) -> None:
        command = [tool(program), "-f" if program == "nft" else "-batch", "-"]
        script = "".join(f"{line}\n" for line in lines)
        with self.inside(node):
            done = subprocess.run(command, input=script, capture_output=True, text=True)
        if done.returncode:
            raise PabError(f"{program} failed on {node}: {' '.join(done.stderr.split())}")


def _tbf(shape: Shape, mtu: int) -> str:
    assert shape.rate is not None
    per_second = shape.rate * 1e6 / 8
    burst = shape.burst or max(2 * mtu + 200, round(per_second * _TIMER_SLACK))
    # A token bucket with no room to queue is a policer, on kernels without tc's police action too.
    queue = mtu if shape.policed else max(100_000, round(per_second * _QUEUE_SECONDS))
    # The negative overhead leaves the Ethernet header out of the rate.
    return f"stab overhead -14 tbf rate {round(per_second)}bps burst {burst} limit {queue}"
