"""The real network, as the deployed probers measure it."""

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pabtool.arrays import Ints
from pabtool.errors import PabError
from pabtool.fleet.state import Deployment
from pabtool.prober.config import Caps
from pabtool.probing import echoing, host_limits, outcomes
from pabtool.probing.background import Background
from pabtool.probing.carrying import Carriage, Carried
from pabtool.probing.control import Connection, Controller, NodeError, in_parallel
from pabtool.probing.fitting import Limits, Order, fit
from pabtool.probing.knocking import largest_packets
from pabtool.probing.machines import Machines
from pabtool.probing.network import Network
from pabtool.probing.retracing import Retracer
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.settings import Settings
from pabtool.topology.files import load_topology
from pabtool.topology.model import Topology

_BUSY_SECONDS = 0.03
# On a path that stays silent, only every so many probes are given time to cross a long queue.
_PATIENT_EVERY = 4
# Chance losses can make a path seem to take no batches, so they are tried again after this long.
_UNBATCHED_SECONDS = 600.0
# One overflow or slow probe may be a stall. This many are worth a word.
_LIMITED_PROBES = 3
_HOSTS_NAMED = 5


class LiveNetwork(Network):
    """Probes the paths of `topology`, by default those that were traced at deployment."""

    threaded = True

    def __init__(
        self, deployment: Deployment, settings: Settings, topology: Topology | None = None
    ) -> None:
        if topology is None and not deployment.topology_file.exists():
            raise PabError(f"{deployment.topology_file} is missing; run `pabtool deploy`")
        self._settings = settings
        self._controller = Controller(deployment)
        # Connections of their own, as a trace keeps one occupied for seconds.
        self._tracer, self._echoer = Controller(deployment), Controller(deployment)
        self._echoes = Background(self._echo)
        self._machines = Machines()
        self._silences: dict[int, int] = {}
        self._old: set[str] = set()
        self._advice: Counter[str] = Counter()
        self.topology = topology or load_topology(deployment.topology_file)

    def reload(self, deployment: Deployment, topology: Topology) -> None:
        """Take up new hosts, addresses and keys. Paths must keep their positions in `topology`."""
        for controller in (self._controller, self._tracer, self._echoer):
            controller.reload(deployment)
        self._old, self._advice = set(), Counter()
        self.topology = topology

    @property
    def topology(self) -> Topology:
        return self._topology

    @topology.setter
    def topology(self, topology: Topology) -> None:
        self._topology = topology
        self.max_concurrent = max(1, len(topology.hosts) // 2)
        self._retracer = Retracer(self._tracer, topology)
        self._mtus: dict[int, int] = {}
        self._unbatched_until: dict[int, float] = {}

    def measure(self, probe: Probe) -> Measurement | Failure:
        path, carriage = self.topology.paths[probe.path], None
        self._retracer.probed(probe.path)
        try:
            sender, receiver = self._controller[path.src], self._controller[path.dst]
            limits = self._limits(probe.path, sender, receiver)
            order = fit(probe, limits, self._settings)
            if probe.kind == "test" and order.cap:
                reason = f"{path.src} sends at most {order.cap:g} Mbit/s; see pab_max_rate"
                return Failure("void", reason, sender_limit=order.cap)
            silences = self._silences.get(probe.path, 0)
            carriage = Carriage(sender, receiver, order, silences % _PATIENT_EVERY == 0)
            with sender.reading():
                turn = self._machines.turn(sender.hello)
            carried = carriage.run(turn)
        except NodeError as error:
            if carriage and error.code == "no_batches":
                self._unbatched_until[probe.path] = self.now() + _UNBATCHED_SECONDS
                return self.measure(probe)
            if carriage and error.code == "too_big":
                return self._resend(probe, order, 0)
            if error.code == "busy":
                # Two controllers that each hold one end would otherwise meet again at once.
                self.sleep(random.uniform(0, _BUSY_SECONDS))
            return _failure(error, carriage.packets * order.probe.size if carriage else 0)
        silent = np.isnan(carried.times.received).all() and not carried.overflowed
        if silent and not carried.marked:
            self._silences[probe.path] = silences + 1
        else:
            self._silences.pop(probe.path, None)
        if silent and carried.marked:
            return self._resend(probe, order, carriage.packets * order.probe.size)
        sent = replace(
            order.probe, packets=carriage.packets, lead=min(order.probe.lead, carriage.packets)
        )
        result = self._outcome(replace(order, probe=sent), carried)
        if isinstance(result, Measurement) and order.flow:
            if result.sender_limit:
                self._advice[host_limits.sender_advice(sender, order, limits.batches)] += 1
            if result.receiver_limit:
                self._advice[host_limits.receiver_advice(receiver)] += 1
        return result

    def measure_many(self, probes: Sequence[Probe]) -> list[Measurement | Failure]:
        if len(probes) == 1:
            return [self.measure(probes[0])]
        return in_parallel(self.measure, probes)

    def notes(self) -> list[str]:
        """What the user can do about the hosts that hold measurements back."""
        notes = [text for text, probes in self._advice.copy().items() if probes >= _LIMITED_PROBES]
        if old := sorted(self._old):
            more = f" and {len(old) - _HOSTS_NAMED} more" if len(old) > _HOSTS_NAMED else ""
            notes.append(
                f"old probers run on {', '.join(old[:_HOSTS_NAMED])}{more}: they send no "
                "batches, no long flows and no echoes; run `pabtool deploy`"
            )
        return notes

    def start_echoes(self, paths: Ints) -> None:
        self._echoes.add(map(int, paths))

    def echoes(self) -> list[Echo]:
        return self._echoes.take()

    def start_retrace(self) -> None:
        self._retracer.start()

    def rerouted(self) -> Topology | None:
        topology = self._retracer.take()
        if topology is not None:
            self._topology = topology
            self._mtus.clear()
        return topology

    def close(self) -> None:
        for controller in (self._controller, self._tracer, self._echoer):
            controller.close()

    def _echo(self, paths: list[int]) -> list[Echo]:
        hosts, ends = self.topology.hosts, self.topology.path_hosts[paths].tolist()
        pairs = [(hosts[src], hosts[dst]) for src, dst in ends]
        return echoing.echo(self._echoer, dict(zip(pairs, paths, strict=True)), self.now)

    def _limits(self, path: int, sender: Connection, receiver: Connection) -> Limits:
        if not (sender.is_open() and receiver.is_open()):
            in_parallel(Connection.open, (sender, receiver))
        caps = []
        for end in (sender, receiver):
            with end.reading():
                caps.append(Caps(**end.hello["caps"]))
            (self._old.add if end.is_old else self._old.discard)(end.node.name)
        packets, seconds = min(c.max_packets for c in caps), min(c.max_seconds for c in caps)
        old = sender.is_old or receiver.is_old
        able = not old and bool(sender.hello.get("sends_batches"))
        batches = able and self.now() >= self._unbatched_until.get(path, 0.0)
        return Limits(Caps(caps[0].max_rate, packets, seconds), self._mtus.get(path), batches, old)

    def _resend(self, probe: Probe, order: Order, spent: int) -> Measurement | Failure:
        """Small packets pass and the probe's do not: find out why, and send what does pass."""
        path, size = self.topology.paths[probe.path], order.probe.size
        pair = path.src, path.dst
        mtu = largest_packets(self._controller, [pair], size).get(pair)
        if mtu is None:
            return Failure("black_hole", f"no packet of {size} bytes arrived", bytes=spent)
        if mtu < size:
            self._mtus[probe.path] = mtu
            self._unbatched_until.pop(probe.path, None)  # Older kernels refuse both alike.
            return self.measure(probe)
        if order.probe.batch > 1:  # A policer may take a batch for one oversized packet.
            self._unbatched_until[probe.path] = self.now() + _UNBATCHED_SECONDS
        return Failure("void", "the path is open, but lost the whole probe", bytes=spent)

    def _outcome(self, order: Order, carried: Carried) -> Measurement | Failure:
        result = outcomes.measure(order.probe, carried.times, self._settings, self.now())
        if isinstance(result, Measurement):
            result = replace(result, receiver_limit=host_limits.receiver_limit(order, carried))
        if order.flow or order.probe.kind in ("primed", "sustained"):
            return replace(result, sender_limit=host_limits.sender_limit(order, carried))
        return replace(result, sender_limit=result.sender_limit or order.cap)


def _failure(error: NodeError, spent: int) -> Failure:
    match error.code:
        case "down":
            return Failure("node_down", str(error), error.host, spent)
        case "busy":
            return Failure("busy", str(error), error.host, spent)
        case "void":
            return Failure("void", str(error), error.host, spent)
        case "no_route":
            return Failure("black_hole", str(error))
        case _:
            return Failure("refused", str(error), error.host, spent)
