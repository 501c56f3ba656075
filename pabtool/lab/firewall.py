"""Each node's nftables rules: NAT, blocked pairs, limits on UDP, and routers that hide."""

from collections.abc import Iterator

from pabtool.lab.spec import Spec
from pabtool.lab.wiring import Wiring

CROSS_PORT = 9
"""Where cross traffic goes: the discard port. `udp_limit` leaves it alone."""

_CHAINS = {
    "inward": "nat hook prerouting priority -100",
    "outward": "nat hook postrouting priority 100",
    "arriving": "filter hook prerouting priority -150",
    "passing": "filter hook forward priority 0",
    "answering": "filter hook output priority 0",
}
_HOP_LIMIT = 64  # What Linux gives a packet.


def needed(spec: Spec) -> bool:
    limits = any(shape.udp_limit for _, _, shape in spec.directions())
    return bool(limits or spec.nat or spec.blocked or spec.hidden or spec.silent)


def rules(wiring: Wiring, node: str) -> list[str]:
    """Commands for `nft`; none if the node needs no firewall."""
    family = "ip6" if wiring.spec.ipv6 else "ip"
    if not (found := list(_rules(wiring, node, family))):
        return []
    chains = dict.fromkeys(chain for chain, _ in found)
    return [
        f"add table {family} lab",
        *(f"add chain {family} lab {chain} {{ type {_CHAINS[chain]}; }}" for chain in chains),
        *(f"add rule {family} lab {chain} {rule}" for chain, rule in found),
    ]


def _rules(wiring: Wiring, node: str, family: str) -> Iterator[tuple[str, str]]:
    spec = wiring.spec
    for host in spec.nat:
        port, public = wiring.access_port(host), wiring.probe_address(host)
        if port.peer == node:
            yield "inward", f"{family} daddr {public} dnat to {port.address}"
            yield "outward", f"{family} saddr {port.address} snat to {public}"
    for src, dst in spec.blocked:
        port = wiring.access_port(dst)
        if port.peer == node:
            # Behind the same NAT router, the sender still has its own address here.
            sources = {wiring.probe_address(src), wiring.access_port(src).address}
            ends = f"saddr {{ {', '.join(sorted(sources))} }} {family} daddr {port.address}"
            yield "passing", f"{family} {ends} meta l4proto udp drop"
    for cable, near, _ in wiring.ends(node):
        if limit := (cable.backward if node == cable.a else cable.forward).udp_limit:
            excess = f"limit rate over {round(limit * 125_000)} bytes/second"
            yield "arriving", f"iifname {near.device} udp dport != {CROSS_PORT} {excess} drop"
    if node in spec.hidden:
        hops = "ip6 hoplimit" if spec.ipv6 else "ip ttl"
        # Give back the hop that forwarding takes. nftables cannot add, so each value has a rule.
        for left in range(_HOP_LIMIT, 0, -1):
            yield "arriving", f"{hops} {left} {hops} set {left + 1} accept"
    if node in spec.silent:
        yield "answering", f"{'icmpv6' if spec.ipv6 else 'icmp'} type time-exceeded drop"
