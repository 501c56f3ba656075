"""The health of a deployment: which probers answer, how well they pace, and where UDP passes."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from pabtool.fleet.authority import Authority, expiry
from pabtool.fleet.state import Deployment
from pabtool.prober.config import code_digest, config_digest
from pabtool.probing.control import Connection, Controller, NodeError, in_parallel
from pabtool.probing.diagnosis import Cause, Diagnosis
from pabtool.probing.knocking import Pair, knock, largest_packets
from pabtool.probing.machines import Machines
from pabtool.probing.routes import pairs_to_check

_EXPIRY_WARNING = timedelta(days=30)
# The largest packet that a probe uses unless `packet_size` says otherwise.
_FULL_SIZE = 1400


@dataclass(frozen=True)
class Pacing:
    """How far the gaps of a rehearsed probe were from their schedule, in microseconds."""

    median_us: float
    p90_us: float
    worst_us: float

    @property
    def quality(self) -> str:
        return "good" if self.p90_us <= 10 else "fair" if self.p90_us <= 100 else "poor"


@dataclass(frozen=True)
class NodeStatus:
    """`error` says why the node does not answer, and then the other fields are empty.

    `current` is whether it runs the code, configuration and certificate that a deployment would
    give it now. `round_trip` and `clock_offset` are seconds.
    """

    error: str | None = None
    current: bool = False
    version: str | None = None
    python: str | None = None
    kernel_timestamps: bool | None = None
    round_trip: float | None = None
    clock_offset: float | None = None
    expires: datetime | None = None
    pacing: Pacing | None = None
    ip_version: int | None = None

    @property
    def problem(self) -> str | None:
        if self.error:
            return self.error
        if not self.current:
            return "runs other code or settings than this controller's; run `pabtool deploy`"
        if self.expires and self.expires - datetime.now(UTC) < _EXPIRY_WARNING:
            return f"its certificate ends on {self.expires:%Y-%m-%d}; run `pabtool deploy`"
        return None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "up": self.error is None,
            "problem": self.problem,
            "expires": self.expires and self.expires.isoformat(),
            "pacing": self.pacing and vars(self.pacing) | {"quality": self.pacing.quality},
        }


@dataclass(frozen=True)
class MeshStatus:
    """`udp` has each pair of answering nodes: None if a packet passed, else why not.

    `causes` names each failing pair's fault, and `mtus` has the largest packet found to pass where
    full-sized ones do not. A large mesh is `sampled`: only some of its pairs were tried.
    """

    nodes: dict[str, NodeStatus]
    left_out: dict[str, str]
    udp: dict[Pair, str | None]
    causes: dict[Pair, Cause] = field(default_factory=dict)
    mtus: dict[Pair, int] = field(default_factory=dict)
    sampled: bool = False

    @property
    def healthy(self) -> bool:
        """Nodes that were left out at deployment do not count: a testbed always has some."""
        return not any(node.problem for node in self.nodes.values()) and not any(self.udp.values())

    def to_json(self) -> dict[str, Any]:
        return {
            "healthy": self.healthy,
            "nodes": [{"name": name} | node.to_json() for name, node in self.nodes.items()],
            "left_out": [{"name": name, "reason": why} for name, why in self.left_out.items()],
            "sampled": self.sampled,
            "pairs": [
                {"src": src, "dst": dst, "udp": why is None, "reason": why}
                | {"cause": self.causes.get((src, dst)), "mtu": self.mtus.get((src, dst))}
                for (src, dst), why in self.udp.items()
            ],
        }


def check_nodes(deployment: Deployment) -> dict[str, NodeStatus]:
    """Whether each prober answers, and what it runs. Sends no UDP."""
    with contextlib.closing(Controller(deployment)) as controller:
        return _greet_all(controller, deployment)


def check_mesh(deployment: Deployment) -> MeshStatus:
    """`check_nodes`, with each node's pacing and a packet on every path."""
    with contextlib.closing(Controller(deployment)) as controller:
        nodes = _greet_all(controller, deployment)
        up = [name for name, node in nodes.items() if node.error is None]
        machines = Machines()
        pacings = in_parallel(lambda name: _rehearse(controller[name], machines), up)
        for name, pacing in zip(up, pacings, strict=True):
            nodes[name] = replace(nodes[name], pacing=pacing)
        chosen = pairs_to_check(deployment)
        pairs = [pair for pair in chosen if not any(nodes[host].error for host in pair)]
        reach = knock(controller, pairs)
        full = knock(controller, [pair for pair in pairs if pair in reach.arrived], [_FULL_SIZE])
        narrow = reach.arrived.keys() - full.arrived.keys() - full.untried.keys()
        sizes = largest_packets(controller, [p for p in pairs if p in narrow], _FULL_SIZE)
    diagnosis = Diagnosis(deployment.nodes, {name: nodes[name].ip_version for name in up}, reach)
    faults = {pair: diagnosis.fault(pair) for pair in pairs if pair not in reach.arrived}
    return MeshStatus(
        nodes,
        deployment.left_out,
        udp={pair: faults[pair].reason if pair in faults else None for pair in pairs},
        causes={pair: fault.cause for pair, fault in faults.items()},
        mtus={pair: size for pair, size in sizes.items() if size < _FULL_SIZE},
        sampled=len(chosen) < sum(1 for _ in deployment.pairs()),
    )


def _greet_all(controller: Controller, deployment: Deployment) -> dict[str, NodeStatus]:
    code = code_digest()
    statuses = in_parallel(
        lambda name: _greet(controller[name], deployment, code), deployment.nodes
    )
    return dict(zip(deployment.nodes, statuses, strict=True))


def _greet(connection: Connection, deployment: Deployment, code: str) -> NodeStatus:
    try:
        connection.greet_again()
    except NodeError as error:
        return NodeStatus(error.reason)
    name, hello, authority = connection.node.name, connection.hello, Authority(deployment.state_dir)
    config = None
    with contextlib.suppress(FileNotFoundError):
        certificates = authority.own.certificate, authority.node(name).certificate
        config = config_digest(deployment.prober_config(name).encode(), *certificates)
    return NodeStatus(
        current=(hello["code"], hello["config"]) == (code, config),
        version=hello["version"],
        python=hello["python"],
        kernel_timestamps=hello["kernel_timestamps"],
        round_trip=connection.round_trip,
        clock_offset=connection.clock_offset,
        expires=expiry(connection.certificate),
        ip_version=hello.get("ip_version"),
    )


def _rehearse(connection: Connection, machines: Machines) -> Pacing | None:
    for _ in range(3):  # It may be busy with a running tracker's probe.
        with contextlib.suppress(NodeError), connection.reading(), machines.turn(connection.hello):
            errors = np.abs(connection.call("rehearse")["errors"]) / 1e3
            return Pacing(*np.percentile(errors, [50, 90, 100]).round(1).tolist())
        time.sleep(0.05)
    return None
