"""The real network, as the deployed probers measure it."""

import contextlib
import random
import secrets
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.errors import PabError
from pabtool.fleet.state import Deployment
from pabtool.prober.config import Caps
from pabtool.prober.protocol import COLLECT_SECONDS, TOKEN_BYTES
from pabtool.probing import chirp, outcomes, routes
from pabtool.probing.control import Connection, Controller, NodeError, in_parallel
from pabtool.probing.knocking import knock
from pabtool.probing.machines import Machines, Turn
from pabtool.probing.network import Network
from pabtool.records import Failure, Measurement, PacketTimes, Probe
from pabtool.settings import Settings
from pabtool.topology.files import load_topology
from pabtool.topology.model import Topology

# Jumbo frames, Ethernet, what common tunnels leave of it, and the minima of IPv6 and IPv4.
_MTUS = (8900, 4000, 1500, 1492, 1460, 1450, 1420, 1400, 1280, 1200, 1000, 576, 256, 100)
# How long a receiver waits for a next packet, beyond the control connections' round trips.
_PATIENCE_SECONDS = 0.25
_BUSY_SECONDS = 0.03


class _TooBig(Exception):
    """The probe's packets may be larger than the path's MTU."""

    def __init__(self, sent: int) -> None:
        self.sent = sent


class LiveNetwork(Network):
    """Probes the paths of `topology`, by default those that were traced at deployment."""

    def __init__(
        self, deployment: Deployment, settings: Settings, topology: Topology | None = None
    ) -> None:
        if topology is None and not deployment.topology_file.exists():
            raise PabError(f"{deployment.topology_file} is missing; run `pabtool deploy`")
        self.topology = topology or load_topology(deployment.topology_file)
        self.max_concurrent = max(1, len(self.topology.hosts) // 2)
        self._settings = settings
        self._controller = Controller(deployment)
        # Connections of its own, as a trace keeps one occupied for seconds.
        self._tracer = Controller(deployment)
        self._retracing: threading.Thread | None = None
        self._rerouted: Topology | None = None
        self._mtus: dict[int, int] = {}
        self._machines = Machines()

    def measure(self, probe: Probe) -> Measurement | Failure:
        probe = replace(probe, size=min(probe.size, self._mtus.get(probe.path, probe.size)))
        try:
            return self._measure(probe)
        except _TooBig as error:
            mtu = self._find_mtu(probe)
            if mtu is None or mtu >= probe.size:
                reason = f"no packet of {probe.size} bytes arrived"
                return Failure("black_hole", reason, bytes=error.sent)
        self._mtus[probe.path] = mtu
        return self.measure(probe)

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        if len(probes) == 1:
            return [self.measure(probes[0])]
        return in_parallel(self.measure, probes)

    def start_retrace(self) -> None:
        running = self._retracing is not None and self._retracing.is_alive()
        # A topology written by hand has no hops to compare.
        if running or self._rerouted or any(path.hops is None for path in self.topology.paths):
            return
        self._retracing = threading.Thread(target=self._retrace, daemon=True)
        self._retracing.start()

    def rerouted(self) -> Topology | None:
        topology = self._rerouted
        if topology is not None:
            self.topology, self._rerouted = topology, None
            self._mtus.clear()
        return topology

    def close(self) -> None:
        self._controller.close()
        self._tracer.close()

    def _retrace(self) -> None:
        self._rerouted = routes.retrace(self._tracer, self.topology)

    def _measure(self, probe: Probe) -> Measurement | Failure:
        path = self.topology.paths[probe.path]
        try:
            sender, receiver = self._controller[path.src], self._controller[path.dst]
            sender.open()
            with sender.reading():
                cap = Caps(**sender.hello["caps"]).max_rate
                turn = self._machines.turn(sender.hello)
            if probe.kind == "test" and probe.high > cap:
                reason = f"{path.src} sends at most {cap:g} Mbit/s; see pab_max_rate"
                return Failure("void", reason, sender_limit=cap)
            gaps = self._gaps(probe, cap)
            times = _carry(sender, receiver, probe, gaps, turn)
        except NodeError as error:
            if error.code == "busy":
                # Two controllers that each hold one end would otherwise meet again at once.
                self.sleep(random.uniform(0, _BUSY_SECONDS))
            return _failure(error, probe)
        result = outcomes.measure(probe, times, self._settings, self.now())
        if probe.high > cap and result.sender_limit is None:
            return replace(result, sender_limit=cap)
        return result

    def _gaps(self, probe: Probe, cap: float) -> Ints:
        """The gaps in nanoseconds, with the fastest held to the sender's cap."""
        gaps = np.diff(chirp.schedule(probe, self._settings.window))
        shortest = int(chirp.megabits(probe.size) / cap * 1e9) + 1
        return np.maximum(np.rint(gaps * 1e9).astype(np.int64), shortest)

    def _find_mtu(self, probe: Probe) -> int | None:
        """Asks the far end what arrives, so it works where ICMP is filtered too."""
        path = self.topology.paths[probe.path]
        pair = path.src, path.dst
        # Largest first and each twice, so that a full queue or one loss does not mislead.
        sizes = [size for size in (probe.size, *_MTUS) if size <= probe.size for _ in range(2)]
        seen = knock(self._controller, [pair], sizes, tries=1).arrived.get(pair)
        return seen.size if seen else None


def _carry(
    sender: Connection, receiver: Connection, probe: Probe, gaps: Ints, turn: Turn
) -> PacketTimes:
    """Have one prober expect the packets and the other send them, then fetch both sides' times."""
    shape = {"token": secrets.token_hex(TOKEN_BYTES), "size": probe.size}
    duration = int(gaps.sum())
    notice = {"packets": probe.packets, "duration": duration, "shortest_gap": int(gaps.min())}
    order = {"peer": receiver.node.name, "gaps": gaps.tolist(), "steady": probe.kind != "chirp"}
    receiver.open()  # A dead node must not use up the turn.
    with turn:
        receiver.call("expect", **notice, **shape)
        try:
            departures = sender.call("send", 1.5 * duration / 1e9, **order, **shape)
        except NodeError as error:
            with contextlib.suppress(NodeError):
                receiver.call("cancel")
            if error.code == "too_big":
                raise _TooBig(sent=0) from None
            raise
    patience = min(5, _PATIENCE_SECONDS + sender.round_trip + receiver.round_trip)
    arrivals = receiver.call("collect", COLLECT_SECONDS, patience=round(patience * 1e9))
    with sender.reading():
        sent = np.asarray_chkfinite(_seconds(departures["sent"], probe.packets))
    with receiver.reading():
        received = _seconds(arrivals["received"], probe.packets)
        # The socket counts its drops but does not say which they were.
        suspect = np.isnan(received) & bool(arrivals["overflowed"])
        if arrivals["markers"] and np.isnan(received).all() and not suspect.any():
            raise _TooBig(sent=probe.bytes)
    return PacketTimes(np.append(0, np.cumsum(gaps)) / 1e9, sent, received, suspect)


def _seconds(nanoseconds: list[int | None], packets: int) -> Floats:
    return np.array(nanoseconds, dtype=float).reshape(packets) / 1e9


def _failure(error: NodeError, probe: Probe) -> Failure:
    match error.code:
        case "down":
            return Failure("node_down", str(error), error.host)
        case "busy":
            return Failure("busy", str(error), error.host)
        case "void":
            return Failure("void", str(error), error.host, probe.bytes)
        case "no_route":
            return Failure("black_hole", str(error))
        case _:
            return Failure("refused", str(error), error.host)
