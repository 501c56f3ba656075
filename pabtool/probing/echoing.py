"""A few small packets each way on many paths, for reachability, round trip, jitter and loss.

No prober answers a packet. Each notes its arrival time less the send time in it, and in the sum
of the two directions the offset between the hosts' clocks cancels.
"""

import secrets
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from pabtool.prober.protocol import MIN_SIZE, TIMED_HEAD, TOKEN_BYTES, clock_difference
from pabtool.probing.control import Connection, Controller, NodeError, in_parallel
from pabtool.probing.knocking import Pair, destinations, knock
from pabtool.records import Echo

# Five may be lost while a tunnel wakes, and jitter needs three.
_PACKETS = 8
_HEADER_BYTES = {4: 28, 6: 48}
# Where packets are missing, the destination is asked again after each of these.
_POLLS = (0.02, 0.35, 1.0)
# A host that is sending a long probe attends to echoes only afterwards.
_BUSY_SECONDS = 10.0


@dataclass(frozen=True)
class _Heard:
    """The first packet that arrived, and every arrival's delay in microseconds."""

    first: int
    delays: list[int]


def echo(controller: Controller, paths: Mapping[Pair, int], now: Callable[[], float]) -> list[Echo]:
    """An `Echo` for each of `paths` whose two ends answer."""
    round_ = _Round(controller)
    round_.run(paths)
    echoes = [round_.result(pair, path, now(), paths) for pair, path in paths.items()]
    old = [pair for pair in paths if round_.old.intersection(pair) and round_.up.issuperset(pair)]
    reach = knock(controller, old)
    for pair in old:
        if pair not in reach.untried:
            arrived = int(pair in reach.arrived)
            echoes.append(Echo(paths[pair], now(), 1, arrived, bytes=MIN_SIZE))
    return [echo for echo in echoes if echo]


class _Round:
    def __init__(self, controller: Controller) -> None:
        self.up: set[str] = set()
        self.old: set[str] = set()
        self._controller = controller
        self._token = secrets.token_hex(TOKEN_BYTES)
        self._peers: dict[str, list[str]] = {}
        self._numbers: dict[str, int] = {}
        self._sources: list[str] = []
        self._sent: dict[Pair, int] = {}
        self._heard: dict[Pair, _Heard] = {}
        self._overflowed: set[str] = set()

    def run(self, pairs: Iterable[Pair]) -> None:
        both_ways = dict.fromkeys(way for src, dst in pairs for way in ((src, dst), (dst, src)))
        self.up = {src for src, _ in both_ways}
        self._on_each(self._watch, self.up)
        able = self.up - self.old
        self._peers = destinations(pair for pair in both_ways if able.issuperset(pair))
        self._sources = list(self._peers)
        self._numbers = {src: number for number, src in enumerate(self._sources)}
        self._on_each(self._send, self._peers)
        for seconds in _POLLS:
            if waiting := {dst for src, dst in self._sent if self._is_awaited((src, dst))}:
                time.sleep(seconds)
                self._on_each(self._look, waiting & self.up)

    def result(self, pair: Pair, path: int, now: float, asked: Mapping[Pair, int]) -> Echo | None:
        src, dst = pair
        sent = self._sent.get(pair, 0)
        there, back = self._heard.get(pair), self._heard.get((dst, src))
        missing = there is None or len(there.delays) < sent
        if not sent or dst not in self.up or (missing and dst in self._overflowed):
            return None
        packets = sent + (0 if (dst, src) in asked else self._sent.get((dst, src), 0))
        header = _HEADER_BYTES.get(self._controller[src].hello.get("ip_version", 4), 28)
        cost = packets * (header + TIMED_HEAD.size)
        if there is None:
            # Too few were sent to wake a tunnel, so their loss says nothing.
            return Echo(path, now, sent, 0, bytes=cost) if sent == _PACKETS else None
        rtt = clock_difference(min(there.delays) + min(back.delays)) / 1e6 if back else None
        jitter = statistics.stdev(there.delays) / 1e6 if len(there.delays) > 2 else None
        # Losses before the first arrival may be a tunnel's that was asleep. Those after it are
        # a fair sample of the path's.
        sent, arrived = sent - there.first - 1, len(there.delays) - 1
        if not arrived:
            sent, arrived = sent + 1, 1
        return Echo(path, now, sent, arrived, rtt if rtt is None or rtt > 0 else None, jitter, cost)

    def _is_awaited(self, pair: Pair) -> bool:
        heard = self._heard.get(pair)
        return self._sent[pair] > (heard.first + len(heard.delays) if heard else 0)

    def _on_each(self, step: Callable[[Connection], None], hosts: Iterable[str]) -> None:
        def attempt(host: str) -> None:
            try:
                with self._controller[host].reading():
                    step(self._controller[host])
            except NodeError:
                self.up.discard(host)

        in_parallel(attempt, list(hosts))

    def _watch(self, host: Connection) -> None:
        host.call("watch", token=self._token)
        if host.is_old:
            self.old.add(host.node.name)

    def _send(self, host: Connection) -> None:
        src = host.node.name
        peers, number = self._peers[src], self._numbers[src]
        takes = _BUSY_SECONDS + 0.002 * _PACKETS * len(peers)
        reply = host.call(
            "echo", takes, token=self._token, number=number, peers=peers, count=_PACKETS
        )
        self._sent.update({(src, dst): int(reply["sent"].get(dst, 0)) for dst in peers})

    def _look(self, host: Connection) -> None:
        reply = host.call("seen", _BUSY_SECONDS, token=self._token)
        if reply["overflowed"]:
            self._overflowed.add(host.node.name)
        for number, first, delays in reply["delays"]:
            unwrapped = [delays[0] + clock_difference(delay - delays[0]) for delay in delays]
            self._heard[self._sources[number], host.node.name] = _Heard(first, unwrapped)
