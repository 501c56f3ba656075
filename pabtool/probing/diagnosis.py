"""Why no UDP packet passes between two probers that both answer, and what to do about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pabtool.fleet.state import Node
from pabtool.probing.knocking import Pair, Reach

Cause = Literal["ip_family", "address", "slow_host", "one_way", "blocked", "untried"]


@dataclass(frozen=True)
class Fault:
    cause: Cause
    reason: str


class Diagnosis:
    """Compares a failing pair with what the same knocks showed of its two hosts."""

    def __init__(
        self, nodes: Mapping[str, Node], ip_versions: Mapping[str, int | None], reach: Reach
    ) -> None:
        self._nodes, self._versions, self._reach = nodes, ip_versions, reach
        self._reached = {dst for _, dst in reach.arrived}
        self._origins = {src: k.origin for (src, _), k in reach.arrived.items() if k.origin}

    def fault(self, pair: Pair) -> Fault:
        src, dst = pair
        node, reach = self._nodes[dst], self._reach
        ours, theirs = self._versions[src], self._versions[dst]
        if ours and theirs and ours != theirs:
            return Fault(
                "ip_family",
                f"{dst} listens on IPv{theirs} and is probed over IPv{ours}; give all hosts a "
                "pab_probe_address of one family, and run `pabtool deploy`",
            )
        if pair in reach.untried:
            return Fault("untried", reach.untried[pair])
        if dst in reach.overflowed:
            return Fault(
                "slow_host",
                f"{dst} drops packets that reach it, as it reads too slowly; lighten its load, or "
                "raise net.core.rmem_max there and restart its prober",
            )
        origin, target = self._origins.get(dst), reach.targets.get(pair)
        if dst not in self._reached and origin and target and origin != target:
            return Fault(
                "address",
                f"nothing reaches {dst} at {target}, and its own packets come from {origin}. If "
                f"its NAT address has changed, set pab_probe_address={origin} and run `pabtool "
                f"deploy`; otherwise forward UDP port {node.probe_port} to it",
            )
        closed = f"no UDP packet reaches port {node.probe_port} of {node.address}"
        # Where others get through, the rule is about this source, or on the source's side.
        where = "the source and on the way" if dst in self._reached else f"{dst} and in front of it"
        remedy = f"allow that port in the firewalls on {where}"
        if (dst, src) in reach.arrived:
            return Fault("one_way", f"{closed}, though the way back is open; {remedy}")
        return Fault("blocked", f"{closed}; {remedy}")
