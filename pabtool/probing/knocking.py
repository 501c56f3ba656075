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
# A node that is sending a probe for another controller attends to knocks only afterwards.
_BUSY_SECONDS = 10.0


@dataclass(frozen=True)
class Knock:
    """The largest IP packet that arrived, and the routers on its way if its TTL tells."""

    size: int
    routers: int | None


@dataclass
class Reach:
    """Pairs are in `arrived`, in `untried` with the reason, or in neither if UDP does not pass."""

    arrived: dict[Pair, Knock] = field(default_factory=dict)
    untried: dict[Pair, str] = field(default_factory=dict)


def knock(
    controller: Controller,
    pairs: Sequence[Pair],
    sizes: Sequence[int] = (MIN_SIZE,),
    tries: int = 3,
) -> Reach:
    """Send a packet of each size on each path, and again on the paths where none arrives."""
    knocking = _Knocking(controller, pairs, sizes)
    knocking.run(tries)
    return knocking.reach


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
        self._peers: dict[str, list[str]] = {}

    def run(self, tries: int) -> None:
        self._on_each(self._watch, {host for pair in self._pairs for host in pair})
        for _ in range(tries):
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
                step(host)
            except NodeError as error:
                return error
            return None

        for error in filter(None, in_parallel(attempt, hosts)):
            self.reach.untried |= {p: str(error) for p in self._pending() if error.host in p}

    def _watch(self, host: str) -> None:
        self._controller[host].call("watch", token=self._token)

    def _send(self, src: str) -> None:
        reply = self._controller[src].call(
            "knock",
            _BUSY_SECONDS,
            token=self._token,
            number=self._sources.index(src),
            peers=self._peers[src],
            sizes=self._sizes,
        )
        for dst, reason in reply["errors"].items():
            self.reach.untried[src, dst] = f"{src}: {reason}"

    def _look(self, dst: str) -> None:
        for number, size, routers in self._controller[dst].call("seen", _BUSY_SECONDS)["seen"]:
            if number < len(self._sources):
                known = routers if 0 <= routers <= MAX_HOPS else None
                self.reach.arrived[self._sources[number], dst] = Knock(size, known)
