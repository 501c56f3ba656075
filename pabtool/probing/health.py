"""The health of a deployment: which probers answer, how well they pace, and where UDP passes."""

import contextlib
import threading
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from pabtool.fleet.authority import Authority, expiry
from pabtool.fleet.state import Deployment
from pabtool.prober.config import code_digest, config_digest
from pabtool.probing.control import Connection, Controller, NodeError, in_parallel
from pabtool.probing.knocking import Pair, knock
from pabtool.probing.routes import pairs_to_check

_EXPIRY_WARNING = timedelta(days=30)
# Nodes this near may share a machine, where rehearsals at the same time would disturb each other.
_NEAR_SECONDS = 0.01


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
    """`udp` has each pair of answering nodes: None if a packet passed, else why not."""

    nodes: dict[str, NodeStatus]
    left_out: dict[str, str]
    udp: dict[Pair, str | None]

    @property
    def healthy(self) -> bool:
        """Nodes that were left out at deployment do not count: a testbed always has some."""
        return not any(node.problem for node in self.nodes.values()) and not any(self.udp.values())

    def to_json(self) -> dict[str, Any]:
        return {
            "healthy": self.healthy,
            "nodes": [{"name": name} | node.to_json() for name, node in self.nodes.items()],
            "left_out": [{"name": name, "reason": why} for name, why in self.left_out.items()],
            "pairs": [
                {"src": src, "dst": dst, "udp": why is None, "reason": why}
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
        turn = threading.Lock()
        pacings = in_parallel(lambda name: _rehearse(controller[name], turn), up)
        for name, pacing in zip(up, pacings, strict=True):
            nodes[name] = replace(nodes[name], pacing=pacing)
        pairs = [
            pair for pair in pairs_to_check(deployment) if not any(nodes[h].error for h in pair)
        ]
        reach = knock(controller, pairs)
    udp: dict[Pair, str | None] = dict.fromkeys(pairs)
    for pair in udp.keys() - reach.arrived.keys():
        udp[pair] = reach.untried.get(pair, deployment.nodes[pair[1]].blocked_reason)
    return MeshStatus(nodes, deployment.left_out, udp)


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
    )


def _rehearse(connection: Connection, turn: threading.Lock) -> Pacing | None:
    alone = turn if connection.round_trip < _NEAR_SECONDS else contextlib.nullcontext()
    for _ in range(3):  # It may be busy with a running tracker's probe.
        with alone, contextlib.suppress(NodeError):
            errors = np.abs(connection.call("rehearse")["errors"]) / 1e3
            return Pacing(*np.percentile(errors, [50, 90, 100]).round(1).tolist())
        time.sleep(0.05)
    return None
