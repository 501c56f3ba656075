"""Which nodes a deployment will have, given the hosts as found and the deployment so far."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from pabtool.deployment.hosts import Host
from pabtool.deployment.peers import Peers
from pabtool.errors import PabError
from pabtool.fleet.state import Deployment, Node
from pabtool.prober.config import is_loopback


def choose_nodes(
    hosts: Iterable[Host],
    old: Deployment,
    tunnelled: Collection[str],
    groups: Mapping[str, Sequence[str]] | None = None,
) -> Deployment:
    """A node outside --limit stays as it is. One that is down stays in the peer lists."""
    hosts, known = list(hosts), old.nodes | old.dormant
    peers = Peers([host.name for host in hosts if not host.is_retired], groups or {})
    nodes, left_out, untouched = {}, {}, []
    for host in hosts:
        if host.is_retired and host.is_selected:
            continue
        if not host.is_selected and host.name in old.nodes:
            nodes[host.name] = old.nodes[host.name]
            untouched.append(host.name)
        elif not host.is_selected:
            left_out[host.name] = old.left_out.get(host.name, "outside --limit")
        elif reason := host.unfitness():
            left_out[host.name] = reason
        else:
            nodes[host.name] = host.node(host.name in tunnelled, peers)
    left_out |= _conflicts(nodes, known)
    chosen = Deployment(
        old.state_dir,
        {name: node for name, node in nodes.items() if name not in left_out},
        left_out,
        {name: known[name] for name in left_out if name in known},
    )
    if affected := [name for name in untouched if chosen.peer_lists(name) != old.peer_lists(name)]:
        raise PabError(
            "adding, removing or moving a node, or changing pab_peers, changes the peer lists of "
            f"other probers, here of {', '.join(affected[:5])}; deploy without --limit"
        )
    return chosen


def leave_out(deployment: Deployment, reasons: dict[str, str]) -> Deployment:
    """Without the nodes that have `reasons`. The others' configurations stay what they were."""
    moved = {name: node for name, node in deployment.nodes.items() if name in reasons}
    return replace(
        deployment,
        nodes={name: node for name, node in deployment.nodes.items() if name not in moved},
        left_out=deployment.left_out | {name: reasons[name] for name in moved},
        dormant=deployment.dormant | moved,
    )


def require_two(deployment: Deployment) -> None:
    if len(deployment.nodes) < 2:
        reasons = "; ".join(f"{name}: {why}" for name, why in deployment.left_out.items())
        raise PabError(
            f"fewer than two usable nodes ({', '.join(deployment.nodes) or 'none'}), so there is "
            f"no path to measure. Left out: {reasons or 'none'}"
        )
    if not any(deployment.pairs()):
        raise PabError(
            "with these pab_peers no usable node probes another, so there is no path to measure. "
            f"Left out: {', '.join(deployment.left_out) or 'none'}"
        )


def endpoints(nodes: dict[str, Node]) -> list[str]:
    return sorted(f"{name} {node.address} {node.probe_port}" for name, node in nodes.items())


def layout(deployment: Deployment) -> list[str]:
    """All that the topology depends on, apart from the network."""
    lines = endpoints(deployment.nodes)
    lines += [f"{name} at {site}" for name, site in sorted(deployment.sites.items())]
    if not deployment.is_full_mesh:
        targets = [sorted(deployment.targets(name)) for name in sorted(deployment.nodes)]
        lines.append(hashlib.sha256(ascii(targets).encode()).hexdigest())
    return lines


def _conflicts(nodes: dict[str, Node], known: Collection[str]) -> dict[str, str]:
    """Nodes that their peers could not address. Of two rivals, the one deployed before stays."""
    reasons = {}
    owners: dict[tuple[str, str, int], str] = {}
    all_local = all(is_loopback(node.address) for node in nodes.values())
    for name in sorted(nodes, key=lambda name: name not in known):
        node = nodes[name]
        if is_loopback(node.address) and not all_local:
            reasons[name] = f"other machines cannot reach {node.address}; set pab_probe_address"
        for kind, port in (("probe", node.probe_port), ("control", node.control_port)):
            if (owner := owners.setdefault((kind, node.address, port), name)) != name:
                reasons[name] = f"{owner} has port {port} of {node.address}; set pab_{kind}_port"
    return reasons
