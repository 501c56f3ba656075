"""A mesh of simulated links, on a virtual clock."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.probing.network import Network
from pabtool.probing.outcomes import measure
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.settings import Settings
from pabtool.simulation.network import narrowest
from pabtool.simulation.wan.habits import Habits
from pabtool.simulation.wan.hosts import send_times, stamped, stop_time
from pabtool.simulation.wan.wire import Wire
from pabtool.topology.model import Topology

_CONTROL_SECONDS = 0.003
_ECHOES, _ECHO_BYTES, _ECHO_GAP = 3, 70, 0.01

Result = Measurement | Failure


class WanNetwork(Network):
    """Packets take the routes of `wiring`, with `habits` for each of its links.

    The tracker is shown `topology`, which may hide some of those links. Senders are held up for
    the share `stalls` of the time. Packet times go through the same code as real ones.
    """

    clock = "simulated"

    def __init__(
        self,
        wiring: Topology,
        habits: Sequence[Habits],
        settings: Settings,
        rng: np.random.Generator,
        topology: Topology | None = None,
        stalls: float = 0.02,
    ) -> None:
        self.wiring, self.topology = wiring, topology or wiring
        self.max_concurrent = settings.concurrency
        self.wires = [Wire(link) for link in habits]
        self._settings, self._stalls = settings, stalls
        self._rng, self._echo_rng = rng.spawn(2)
        self._time = 0.0
        self._flying: list[tuple[float, Probe, Result]] = []
        self._echoes: list[Echo] = []
        self._truth: Floats | None = None

    def set_link(self, link: str, habits: Habits) -> None:
        self.wires[self.wiring.links.index(link)].habits = habits
        self._truth = None

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += max(seconds, 0.0)

    def measure(self, probe: Probe) -> Result:
        self._time, result = self._send(probe)
        return result

    def submit(self, probe: Probe) -> None:
        end, result = self._send(probe)
        self._flying.append((end, probe, result))

    def collect(self, timeout: float) -> list[tuple[Probe, Result]]:
        first = min([self._time + timeout, *(end for end, _, _ in self._flying)])
        self._time = max(self._time, first)
        ended = [flight for flight in self._flying if flight[0] <= self._time]
        self._flying = [flight for flight in self._flying if flight[0] > self._time]
        return [(probe, result) for _, probe, result in sorted(ended, key=lambda f: f[0])]

    def truth(self) -> Floats:
        """The spare rate; for the paper's question, the PAB that smooth cross traffic gives."""
        if self._truth is None or any(wire.habits.trace for wire in self.wires):
            links = [self._limit(wire.habits) for wire in self.wires]
            self._truth = narrowest(self.wiring, np.array(links))
        return self._truth

    def start_echoes(self, paths: Ints) -> None:
        for path in paths.tolist():
            sent = self._time + _ECHO_GAP * np.arange(_ECHOES)
            habits = [wire.habits for wire in self._route(path)]
            fresh = [Wire(link.model_copy(update={"cross": 0})) for link in habits]
            delays = _through(fresh, sent, _ECHO_BYTES, self._echo_rng) - sent
            delays = delays[~np.isnan(delays)]
            rtt = float(delays.min()) + self._way_back(path) if len(delays) else None
            jitter = float(delays.std(ddof=1)) if len(delays) > 1 else None
            size = (_ECHOES + len(delays)) * _ECHO_BYTES
            self._echoes.append(Echo(path, self._time, _ECHOES, len(delays), rtt, jitter, size))

    def echoes(self) -> list[Echo]:
        echoes, self._echoes = self._echoes, []
        return echoes

    def _limit(self, habits: Habits) -> float:
        spare = habits.spare(self._time)
        if self._settings.question == "spare" or not np.isfinite(spare):
            return spare
        # The output r·C/(r + X) falls short by ε = a + b·r at the root of a quadratic in r.
        a, at_one = self._settings.tolerance([0, 1])
        keep, cross = 1 - (at_one - a), habits.cross
        return float(np.roots([keep, keep * cross - a - spare - cross, -a * cross]).max())

    def _route(self, path: int) -> list[Wire]:
        return [self.wires[link] for link in self.wiring.path_links[path]]

    def _way_back(self, path: int) -> float:
        route = self.wiring.paths[path]
        back = self.wiring.positions.get((route.dst, route.src), path)
        return sum(wire.habits.delay for wire in self._route(back)) / 1e3

    def _send(self, probe: Probe) -> tuple[float, Result]:
        """When the result is with the controller, which is taken to be near the receiver."""
        wires, back, window = (
            self._route(probe.path),
            self._way_back(probe.path),
            self._settings.window,
        )
        sent = send_times(probe, window, self._stalls, self._rng)
        sent += self._time + _CONTROL_SECONDS + back

        def carry(route: Iterable[Wire], rng: np.random.Generator) -> Floats:
            return _through(route, np.repeat(sent, probe.batch), probe.size, rng)

        stopped = None
        if probe.kind == "sustained":
            rehearsal = carry(map(copy.copy, wires), copy.deepcopy(self._rng))
            stop = stop_time(np.repeat(sent, probe.batch), rehearsal, probe.loss) + back
            if stop < sent[-1]:
                sent = sent[sent <= stop]
                probe = replace(probe, packets=len(sent) * probe.batch)
                # A shorter flow draws other cross traffic, which might not have stopped it.
                stopped = rehearsal[: probe.packets]
        arrived = carry(wires, self._rng)
        arrived = arrived if stopped is None else stopped
        end = float(np.fmax(np.fmax.reduce(arrived), sent[-1] + back))
        times = stamped(probe, window, sent, arrived, self._rng)
        return end, measure(probe, times, self._settings, end)


def _through(wires: Iterable[Wire], times: Floats, size: int, rng: np.random.Generator) -> Floats:
    for wire in wires:
        times = wire.carry(times, size, rng)
    return times
