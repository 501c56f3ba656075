"""One probe between two probers: the requests, and the packet times in their answers."""

import contextlib
import secrets
from dataclasses import dataclass

import numpy as np

from pabtool.arrays import Floats
from pabtool.prober.protocol import COLLECT_SECONDS, MAX_ROWS, TOKEN_BYTES, Message, overtime
from pabtool.probing.control import Connection, NodeError
from pabtool.probing.fitting import Order
from pabtool.probing.machines import Turn
from pabtool.records import PacketTimes

# How long a receiver waits for a next packet, beyond the control connections' round trips.
_PATIENCE_SECONDS = 0.25
# After each of these waits the sender marks the probe's end again. A mark that arrives shows that
# the path's queues are empty of the probe; together the waits outlast a queue of three seconds.
_END_WAITS = (0.05, 0.15, 0.45, 1.0, 1.35)
_BRIEF_END_WAITS = _END_WAITS[:2]
# Packets may go ahead of the request to expect them if the receiver's buffer holds this much of
# the probe, which is ten of an idle receiver's naps, and if little is wasted should it refuse.
_AHEAD_BUFFER_SECONDS, _AHEAD_LONGEST = 0.01, 1.0


@dataclass(frozen=True)
class Carried:
    """`marked` is whether a small packet arrived. `pushed_back` is whether the sender's own queue
    was ever full, and `overflowed` whether the receiver's socket was."""

    times: PacketTimes
    marked: bool
    pushed_back: bool
    overflowed: bool


class Carriage:
    """`packets` is how many have been sent, also after a `NodeError`.

    Unless `patient`, it waits only briefly for a probe of which nothing arrives.
    """

    def __init__(
        self, sender: Connection, receiver: Connection, order: Order, patient: bool
    ) -> None:
        self.packets = 0
        self._sender, self._receiver, self._order = sender, receiver, order
        self._waits = _END_WAITS if patient else _BRIEF_END_WAITS
        self._token = secrets.token_hex(TOKEN_BYTES)
        patience = min(5, _PATIENCE_SECONDS + sender.round_trip + receiver.round_trip)
        self._patience = round(patience * 1e9)

    def run(self, turn: Turn) -> Carried:
        # Always in this order, so that two probes cannot each hold the other's second end.
        first, second = sorted((self._sender, self._receiver), key=lambda end: end.node.name)
        with first.held(), second.held():
            if self._sender.is_old or self._receiver.is_old:
                return self._carried(*self._in_three_steps(turn))
            return self._carried(*self._at_once(turn))

    def _at_once(self, turn: Turn) -> tuple[Message, Message]:
        """Both ends are asked together, and each answers when it is done."""
        sender, receiver = self._sender, self._receiver
        offered = receiver.hello.pop("next_token", None)
        ahead = offered is not None and self._may_go_ahead()
        self._token = offered or self._token
        fields = self._order.for_receiver()
        with turn:
            receiver.ask("receive", 2, token=self._token, peer=sender.node.name, **fields)
            if not ahead:
                receiver.hello |= receiver.answer()
            # Its failure, if it cannot be asked, shows in the answer that is awaited below.
            with contextlib.suppress(NodeError):
                self._start_sending()
        try:
            departures = self._departures()
        except NodeError:
            with contextlib.suppress(NodeError):
                receiver.ask("over", 0, patience=0)
                if ahead:
                    receiver.hello |= receiver.answer()
                receiver.answer()
            raise
        if ahead:
            receiver.hello |= receiver.answer()
        for wait in self._waits:
            if receiver.has_answer(wait + receiver.round_trip):
                break
            sender.call("end", token=self._token, peer=receiver.node.name, packets=self.packets)
        else:
            receiver.ask("over", 0, patience=self._patience)
        return departures, receiver.answer(2 * COLLECT_SECONDS + self._order.seconds)

    def _in_three_steps(self, turn: Turn) -> tuple[Message, Message]:
        receiver = self._receiver
        with turn:
            receiver.call("expect", token=self._token, **self._order.for_receiver())
            with contextlib.suppress(NodeError):
                self._start_sending()
        try:
            departures = self._departures()
        except NodeError:
            with contextlib.suppress(NodeError):
                receiver.call("cancel")
            raise
        return departures, receiver.call("collect", COLLECT_SECONDS, patience=self._patience)

    def _may_go_ahead(self) -> bool:
        order, hello = self._order, self._receiver.hello
        with self._receiver.reading():
            burst = min(order.probe.bytes, order.probe.high * 1e6 / 8 * _AHEAD_BUFFER_SECONDS)
            return bool(
                2 * burst <= hello["buffer"]  # The kernel charges a packet at twice its size.
                and order.seconds <= min(_AHEAD_LONGEST, hello["caps"]["max_seconds"])
                and order.probe.packets <= min(MAX_ROWS, hello["caps"]["max_packets"])
                and not order.guarded
            )

    def _start_sending(self) -> None:
        """Returns when the sender is done, or should have been: a frozen one loses its turn."""
        sender, fields = self._sender, self._order.for_sender()
        sender.ask("send", token=self._token, peer=self._receiver.node.name, **fields)
        sender.has_answer(overtime(self._order.seconds) + sender.round_trip)

    def _departures(self) -> Message:
        departures = self._sender.answer()
        planned = self._order.probe.packets
        with self._sender.reading():
            self.packets = range(2, planned + 1).index(departures.get("packets", planned)) + 2
        return departures

    def _carried(self, departures: Message, arrivals: Message) -> Carried:
        count, planned = self._order.rows(self.packets)
        rows = len(count)
        with self._sender.reading():
            sent = np.asarray_chkfinite(_seconds(departures["sent"], rows))
        with self._receiver.reading():
            received = _seconds(arrivals["received"][:rows], rows)
            delivered = (~np.isnan(received)).astype(np.int64)
            if self._order.row > 1:
                delivered = np.array(arrivals["delivered"][:rows], np.int64).reshape(rows)
            # An old prober says only whether its socket dropped packets, and not in which rows.
            dropped = arrivals["overflowed"]
            suspect = delivered < count
            suspect &= dropped if isinstance(dropped, bool) else np.isin(np.arange(rows), dropped)
            marked = bool(arrivals["markers"])
        merged = (count, delivered) if self._order.row > 1 else (None, None)
        times = PacketTimes(planned, sent, received, suspect, *merged)
        return Carried(times, marked, bool(departures.get("pushed_back")), bool(suspect.any()))


def _seconds(nanoseconds: list[int | None], rows: int) -> Floats:
    return np.array(nanoseconds, dtype=float).reshape(rows) / 1e9
