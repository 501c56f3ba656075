"""Single packets that show which paths pass UDP, up to what size, and over how many routers."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from pabtool.prober.protocol import MAX_HOPS, MIN_SIZE, TOKEN_BYTES
from pabtool.probing.control import Controller, NodeError, in_parallel

Pair = tuple[str, str]

# Each poll comes after this many seconds. Together they outlast a slow path's delay.
_POLLS = (0.002, 0.05, 0.25)
# How often a knock is sent in each try. Together they wake a tunnel that drops its first five.
_COPIES = (1, 6, 3)
# Jumbo frames, Ethernet, what common tunnels leave of it, and the minima of IPv6 and IPv4.
_MTUS = (8900, 4000, 1500, 1492, 1460, 1450, 1420, 1400, 1280, 1200, 1000, 900, 576, 256, 100)
# A node that is sending a probe for another controller attends to knocks only afterwards.
_BUSY_SECONDS = 10.0


@dataclass(frozen=True)
class Knock:
    """The largest IP packet that arrived, the routers on its way if its TTL tells, and its source
    address as the destination saw it."""

    size: int
    routers: int | None
    origin: str | None = None


@dataclass
class Reach:
    """Pairs are in `arrived`, in `untried` with the reason, or in neither if UDP does not pass.

    `targets` has the address that each pair's packets went to, and `overflowed` the hosts whose
    sockets dropped packets meanwhile.
    """

    arrived: dict[Pair, Knock] = field(default_factory=dict)
    untried: dict[Pair, str] = field(default_factory=dict)
    targets: dict[Pair, str] = field(default_factory=dict)
    overflowed: set[str] = field(default_factory=set)


def knock(
    controller: Controller,
    pairs: Sequence[Pair],
    sizes: Sequence[int] = (MIN_SIZE,),
    tries: int = 3,
) -> Reach:
    """Send a packet of each size on each path, and more on the paths where none arrives."""
    knocking = _Knocking(controller, pairs, sizes)
    knocking.run(tries)
    return knocking.reach


def largest_packets(controller: Controller, pairs: Sequence[Pair], most: int) -> dict[Pair, int]:
    """The largest of some common sizes, up to `most`, that arrives on each path.

    The far end says what arrives, so this works where ICMP is filtered too.
    """
    # Largest first and each twice, so that a full queue or one loss does not mislead.
    ladder = [most, *(size for size in _MTUS if size < most)]
    sizes = [size for size in ladder for _ in range(2)]
    return {pair: seen.size for pair, seen in knock(controller, pairs, sizes).arrived.items()}


def destinations(pairs: Iterable[Pair]) -> dict[str, list[str]]:
    """The destinations of each source."""
    grouped = defaultdict(list)
    for src, dst in pairs:
        grouped[src].append(dst)
    return grouped


class _Knocking:
    def __init__(self, controller: Controller, pairs: Sequence[Pair], sizes: Sequence[int]) -> None:
        self.reach = Reach()
        self._controller = controller
        self._pairs = pairs
        self._sizes = list(sizes)
        self._token = secrets.token_hex(TOKEN_BYTES)
        self._sources = list(destinations(pairs))
        self._numbers = {src: number for number, src in enumerate(self._sources)}
        self._peers: dict[str, list[str]] = {}
        self._copies = 1

    def run(self, tries: int) -> None:
        self._on_each(self._watch, {host for pair in self._pairs for host in pair})
        for attempt in range(tries):
            self._copies = _COPIES[attempt % len(_COPIES)] if len(self._sizes) == 1 else 1
            self._peers = destinations(self._pending())
            self._on_each(self._send, self._peers)
            for seconds in _POLLS:
                if pending := self._pending():
                    time.sleep(seconds)
                    self._on_each(self._look, {dst for _, dst in pending})

    def _pending(self) -> list[Pair]:
        settled = self.reach.arrived.keys() | self.reach.untried.keys()
        return [pair for pair in self._pairs if pair not in settled]

    def _on_each(self, step: Callable[[str], None], hosts: Iterable[str]) -> None:
        def attempt(host: str) -> NodeError | None:
            try:
                with self._controller[host].reading():
                    step(host)
            except NodeError as error:
                return error
            return None

        errors = {error.host: str(error) for error in in_parallel(attempt, hosts) if error}
        for src, dst in self._pending() if errors else ():
            if reason := errors.get(src) or errors.get(dst):
                self.reach.untried[src, dst] = reason

    def _watch(self, host: str) -> None:
        self._controller[host].call("watch", token=self._token)

    def _send(self, src: str) -> None:
        reply = self._controller[src].call(
            "knock",
            _BUSY_SECONDS,
            token=self._token,
            number=self._numbers[src],
            peers=self._peers[src],
            sizes=self._sizes * self._copies,
        )
        for dst, reason in reply["errors"].items():
            self.reach.untried[src, dst] = f"{src}: {reason}"
        self.reach.targets.update({(src, dst): to for dst, to in reply.get("targets", {}).items()})

    def _look(self, dst: str) -> None:
        reply = self._controller[dst].call("seen", _BUSY_SECONDS, token=self._token)
        origins = dict(reply.get("origins", ()))
        if reply.get("overflowed"):
            self.reach.overflowed.add(dst)
        for number, size, routers in reply["seen"]:
            if number < len(self._sources):
                known = routers if 0 <= routers <= MAX_HOPS else None
                seen = Knock(size, known, origins.get(number))
                self.reach.arrived[self._sources[number], dst] = seen
