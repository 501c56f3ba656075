"""The events that follow from a probe's or an echo's result, and from a new topology."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from pabtool.records import Failure
from pabtool.topology.model import Topology
from pabtool.tracking.health import Health
from pabtool.tracking.recorder import Event

_EXAMPLES = 5


def hosts_back(topology: Topology, health: Health, path: int) -> Iterator[Event]:
    for host in topology.path_hosts[path]:
        if health.host_down[host]:
            yield Event("reachable", "answers again", host=topology.hosts[host])


def path_turned(
    topology: Topology, health: Health, path: int, down: bool, reason: str
) -> Iterator[Event]:
    """An event, unless the path is already known to be so."""
    if health.path_down[path] != down:
        route = topology.paths[path]
        yield Event("unreachable" if down else "reachable", reason, route.src, route.dst)


def after_failure(topology: Topology, health: Health, path: int, fault: Failure) -> Iterator[Event]:
    route = topology.paths[path]
    yield Event(fault.kind, fault.reason, route.src, route.dst, fault.host)
    if fault.kind == "node_down" and fault.host in topology.hosts:
        if not health.host_down[topology.hosts.index(fault.host)]:
            yield Event("unreachable", fault.reason, host=fault.host)
    elif fault.kind not in ("busy", "void"):
        yield from path_turned(topology, health, path, True, fault.reason)


def topology_event(old: Topology, new: Topology) -> Event | None:
    """The event that leads from `old` to `new`, if they differ in anything that counts."""
    if new is old:
        return None
    if (len(new.paths), new.retired, new.sites) != (len(old.paths), old.retired, old.sites):
        kind, reason = "membership", _membership(old, new)
    elif (traced := len(new.known_routes) - len(old.known_routes)) > 0:
        kind, reason = "route_change", f"{traced} more of the paths were traced"
    elif moved := new.moved_from(old):
        examples = _some([f"{route.src} -> {route.dst}" for route in moved])
        kind, reason = "route_change", f"{len(moved)} of the paths took new routes: {examples}"
    else:
        return None
    return Event(kind, reason, data=json.dumps(new.difference(old)))


def _membership(old: Topology, new: Topology) -> str:
    before, after = (
        {topology.hosts[host] for host in np.unique(topology.path_hosts[topology.active])}
        for topology in (old, new)
    )
    changes = {"joined": after - before, "left": before - after}
    news = [f"{_some(sorted(hosts))} {verb}" for verb, hosts in changes.items() if hosts]
    return "; ".join([*news, f"the mesh has {new.active.sum():,} paths"])


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _EXAMPLES} more" if len(names) > _EXAMPLES else ""
    return ", ".join(names[:_EXAMPLES]) + more
