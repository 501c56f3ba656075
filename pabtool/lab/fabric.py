"""The lab's network: a namespace for each node, cables, routes, shapers and firewalls."""

import json
import socket
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from pabtool.errors import PabError
from pabtool.lab import firewall, linux, shapers, wire
from pabtool.lab.machine import check_machine, router_core, tool
from pabtool.lab.spec import BASTION, CONTROLLER, Link, Shape, Spec
from pabtool.lab.wiring import Wiring

_NOBODY = "02:ff:ff:ff:ff:ff"
_MOST_SEGMENTS = 65_535


def namespace_file(folder: Path, node: str) -> Path:
    """The node's network namespace. Only the lab's own mount namespace has it mounted there."""
    return folder / "net" / node


class Fabric:
    """Lives in the keeper. No node has a cable or a route to anything but another node."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.wiring = Wiring(spec)
        self._folder = folder
        self._wire: wire.Wire | None = None
        (folder / "net").mkdir()
        for node in self.wiring.nodes:
            self._add_node(node)
        self._prepare(spec)
        self._batch(CONTROLLER, "ip", map(self._veth, self.wiring.cables))
        for node in self.wiring.nodes:
            self._batch(node, "ip", [*self._addresses(node), *self._forwarding(node)])
            if rules := firewall.rules(self.wiring, node):
                self._batch(node, "nft", rules)
        for link in spec.links:
            self._shape(link, Link(link.a, link.b))
        if spec.router_core:
            for router in spec.routers:
                self._steer(router, router_core())

    def change(self, spec: Spec) -> None:
        """Move to a spec with the same nodes and cables."""
        self._prepare(spec)
        before, self.wiring = self.wiring, Wiring(spec)
        for link, old in zip(spec.links, before.spec.links, strict=True):
            self._shape(link, old)
            if self._cabling(link) != self._cabling(old):
                for node in {link.a, link.b, *(spec.routers if link.cost != old.cost else ())}:
                    self._batch(node, "ip", self._forwarding(node))
        for node in self.wiring.nodes:
            if (rules := firewall.rules(self.wiring, node)) != firewall.rules(before, node):
                self._batch(node, "nft", ["flush ruleset", *rules])

    def wired(self, shape: Shape) -> bool:
        """Whether the wire makes this shape, and not the kernel."""
        return not shapers.tbf_suffices(shape) and not (
            shapers.netem_suffices(shape) and self._has_netem
        )

    def passed(self, a: str, b: str) -> wire.Passed:
        shape, device = self.wiring.spec.shape(a, b), self.wiring.ports[a, b].device
        if self._wire and self.wired(shape):
            return self._wire.passed(self._end(a, b))
        if not shapers.qdiscs(shape, Link.mtu):
            raise PabError(f"nothing shapes the link from {a} to {b}; give it a rate to count it")
        shown = self._batch(a, "tc", [f"qdisc show dev {device} root"], "-s", "-j")
        root = json.loads(shown)[0]
        headers = root["packets"] * shapers.counted_header(shape)
        return wire.Passed(root["bytes"] - headers, root["packets"])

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
        if self.wiring.spec.balanced:
            _hash_flows(Path("/proc/sys/net", "ipv6" if self.wiring.spec.ipv6 else "ipv4"))

    @cached_property
    def _has_netem(self) -> bool:
        with suppress(PabError):
            self._batch(CONTROLLER, "tc", ["qdisc add dev lo root netem", "qdisc del dev lo root"])
            return True
        return False

    def _prepare(self, spec: Spec) -> None:
        """Fail before anything has changed, if this machine cannot make `spec`."""
        check_machine(spec)
        for a, b, shape in spec.directions():
            if not self.wired(shape):
                continue
            if max(shape.rate or 0, shape.fill or 0) > wire.MAX_RATE:
                raise PabError(
                    f"the link from {a} to {b} needs the lab's wire, which carries at most "
                    f"{wire.MAX_RATE} Mbit/s; lower its rate, or leave out its other habits"
                )
            with self.inside(CONTROLLER):
                self._wire = self._wire or wire.Wire(self._folder, spec.ipv6, spec.realtime)

    def _cabling(self, link: Link) -> tuple[object, ...]:
        """All that `_forwarding` takes from a link."""
        return link.cost, link.cut, link.mtu, self.wired(link.forward), self.wired(link.backward)

    def _end(self, node: str, peer: str) -> wire.End:
        return namespace_file(self._folder, node), self.wiring.ports[node, peer].device

    def _veth(self, cable: Link) -> str:
        first, second = (
            f"name {port.device} address {port.mac} netns {namespace_file(self._folder, port.node)}"
            for port in (self.wiring.ports[cable.a, cable.b], self.wiring.ports[cable.b, cable.a])
        )
        return f"link add {first} type veth peer {second}"

    def _addresses(self, node: str) -> Iterator[str]:
        yield "link set lo up"
        for _, near, _ in self.wiring.ends(node):
            yield f"address add {near.address}/{self.wiring.prefix_length} dev {near.device}"

    def _forwarding(self, node: str) -> Iterator[str]:
        wiring = self.wiring
        for cable, near, far in self.wiring.ends(node):
            wired = self.wired(cable.forward if node == cable.a else cable.backward)
            # The wire must get single packets, so the kernel splits batches for it.
            segments = 1 if wired else _MOST_SEGMENTS
            yield f"link set {near.device} mtu {cable.mtu} gso_max_segs {segments} up"
            # Fixed neighbours keep ARP from delaying a first packet, and from filling a table that
            # all namespaces share. A wrong one loses every frame in silence, as a cut cable does.
            mac = _NOBODY if cable.cut else wire.ADDRESS if wired else far.mac
            yield f"neighbour replace {far.address} lladdr {mac} dev {near.device} nud permanent"
        if node in wiring.spec.hosts:
            gateway = wiring.ports[wiring.access_port(node).peer, node]
            yield f"route replace default via {gateway.address}"
        elif node != BASTION:
            for end, onward in wiring.onward.items():
                if peers := [peer for peer in onward.get(node, ()) if peer != end]:
                    word = "nexthop via" if len(peers) > 1 else "via"
                    ways = (f"{word} {wiring.ports[peer, node].address}" for peer in peers)
                    yield f"route replace {wiring.probe_address(end)} {' '.join(ways)}"

    def _shape(self, link: Link, old: Link) -> None:
        for a, b, shape, was in (
            (link.a, link.b, link.forward, old.forward),
            (link.b, link.a, link.backward, old.backward),
        ):
            if self._wire and shape != was and (self.wired(shape) or self.wired(was)):
                habits = shape if self.wired(shape) else Shape()
                self._wire.set(self._end(a, b), self._end(b, a), habits)
            before = [] if self.wired(was) else shapers.qdiscs(was, old.mtu)
            after = [] if self.wired(shape) else shapers.qdiscs(shape, link.mtu)
            if commands := shapers.commands(self.wiring.ports[a, b].device, before, after):
                self._batch(a, "tc", commands)

    def _steer(self, router: str, core: int) -> None:
        """Have `core` handle all that the router receives. By default the sender's processor does,
        and then also runs the timers of the shapers on the way."""
        view = self._folder / "sys"
        view.mkdir(exist_ok=True)
        words, bit = divmod(core, 32)
        try:
            with self.inside(router):
                linux.mount("sysfs", view, "sysfs", linux.NO_PRIVILEGES)
            for _, port, _ in self.wiring.ends(router):
                mask = view / "class/net" / port.device / "queues/rx-0/rps_cpus"
                mask.write_text(f"{1 << bit:x}" + ",00000000" * words)
            linux.unmount(view)
        except OSError as error:
            raise PabError(
                f"the kernel refuses to steer packets ({error.strerror}); leave out router_core"
            ) from None

    def _batch(self, node: str, program: str, lines: Iterable[str], *flags: str) -> str:
        command = [tool(program), *flags, "-f" if program == "nft" else "-batch", "-"]
        script = "".join(f"{line}\n" for line in lines)
        with self.inside(node):
            done = subprocess.run(command, input=script, capture_output=True, text=True)
        if done.returncode:
            raise PabError(f"{program} failed on {node}: {' '.join(done.stderr.split())}")
        return done.stdout


def _hash_flows(settings: Path) -> None:
    """Choose among routes by addresses, protocol and ports."""
    fields = settings / "fib_multipath_hash_fields"
    # Policy 1 would do, but it prefers a random number that a sending socket leaves on its packets.
    if fields.exists():
        fields.write_text("0x37\n")
    (settings / "fib_multipath_hash_policy").write_text("3\n" if fields.exists() else "1\n")
