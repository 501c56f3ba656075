"""The prober's one UDP socket, with the Linux options that it relies on.

Probes and traces leave from the port on which they arrive. A pair of hosts is therefore one flow,
for good, and a load balancer gives all of its packets the same route.
"""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import queue
import socket
import struct
import threading
import time
from typing import Iterator, NamedTuple, Tuple

from .protocol import DATA, HEAD, KNOCK_TTL, LOW_BYTES, TIMED_HEAD, Refusal

Address = Tuple[str, int]

# Python's socket module lacks these names.
_SO_TIMESTAMPNS, _SO_TIMESTAMPING, _SO_RXQ_OVFL, _SO_MEMINFO = 35, 37, 40, 55
_UDP_SEGMENT, _UDP_GRO = 103, 104  # since Linux 4.18 and 5.0
_PMTUDISC_DO = 2
# SOF_TIMESTAMPING_{TX_SCHED, SOFTWARE, OPT_TSONLY}. The stamp is taken before the host's own queue:
# taken after it, a shaped uplink would look like a slow sender instead of a bottleneck.
_STAMP_SENDS = 1 << 8 | 1 << 4 | 1 << 11
_TIMESPEC = struct.Struct("@ll")
_INT = struct.Struct("@I")
_EXTENDED_ERROR = struct.Struct("@IBBBBII")
_BUFFER_BYTES = 8 << 20
_RESOLVE_SECONDS = 600.0
_DRAIN_LIMIT = 1024  # so that a flood cannot hold the lock


class _Family(NamedTuple):
    """Header bytes, option numbers, and where an extended error holds its sender's address."""

    overhead: int
    level: int
    set_ttl: int
    want_ttl: int
    ttl: int
    errors: int
    mtu_discovery: int
    icmp_origin: int
    time_exceeded: int
    offender: slice


_FAMILIES = {
    socket.AF_INET: _Family(
        overhead=28,
        level=socket.IPPROTO_IP,
        set_ttl=2,  # IP_TTL
        want_ttl=12,  # IP_RECVTTL
        ttl=2,  # IP_TTL
        errors=11,  # IP_RECVERR
        mtu_discovery=10,  # IP_MTU_DISCOVER
        icmp_origin=2,  # SO_EE_ORIGIN_ICMP
        time_exceeded=11,
        offender=slice(20, 24),
    ),
    socket.AF_INET6: _Family(
        overhead=48,
        level=socket.IPPROTO_IPV6,
        set_ttl=16,  # IPV6_UNICAST_HOPS
        want_ttl=51,  # IPV6_RECVHOPLIMIT
        ttl=52,  # IPV6_HOPLIMIT
        errors=25,  # IPV6_RECVERR
        mtu_discovery=23,  # IPV6_MTU_DISCOVER
        icmp_origin=3,  # SO_EE_ORIGIN_ICMP6
        time_exceeded=3,
        offender=slice(24, 40),
    ),
}


class Arrival(NamedTuple):
    """Received packets with consecutive numbers, from `number` on.

    `size` is each one's, with its IP header. `time` is nanoseconds since 1970, `clock` as in
    `TIMED_HEAD`, and `drops` how many packets the socket had dropped before these.
    """

    token: bytes
    kind: int
    number: int
    clock: int
    packets: int
    size: int
    time: int
    ttl: int
    drops: int
    origin: str


class IcmpError(NamedTuple):
    """What `sender` said about a packet to `target`. Old routers leave `quoted` empty."""

    target: Address
    sender: str
    expired: bool
    quoted: bytes


class Port:
    """Whoever sends or reads holds `lock`."""

    def __init__(self, address: str, bind: str | None, port: int) -> None:
        self.socket = _bind(address, bind, port)
        self.socket.setblocking(False)
        self.lock = threading.RLock()
        self.icmp: queue.Queue[IcmpError] = queue.Queue(4096)
        self._family = family = _FAMILIES[self.socket.family]
        self.overhead = family.overhead
        self.ip_version = 4 if self.socket.family == socket.AF_INET else 6
        self._drops = 0
        self._datagram = bytearray((1 << 16) + TIMED_HEAD.size)
        self._resolved: dict[Address, tuple[float, Address]] = {}
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self.set_ttl(KNOCK_TTL)
        # Sandboxed kernels lack some options; `status` shows what that costs.
        self._enable(family.level, family.want_ttl)
        self._enable(family.level, family.errors)
        self._enable(family.level, family.mtu_discovery, _PMTUDISC_DO)
        self._enable(socket.SOL_SOCKET, _SO_RXQ_OVFL)
        self.stamps_arrivals = self._enable(socket.SOL_SOCKET, _SO_TIMESTAMPNS)
        self.stamps_sends = self.stamp_sends(True) and self.stamp_sends(False)
        # Asked here, because a kernel without batches would ignore the request on a send.
        self.sends_batches = self._enable(socket.SOL_UDP, _UDP_SEGMENT, 0)
        self.takes_batches = self._enable(socket.SOL_UDP, _UDP_GRO)

    @property
    def buffer_bytes(self) -> int:
        """The room for received packets: at most twice `net.core.rmem_max`."""
        return self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)

    def _enable(self, level: int, option: int, value: int = 1) -> bool:
        try:
            self.socket.setsockopt(level, option, value)
        except OSError:
            return False
        return True

    def stamp_sends(self, on: bool) -> bool:
        return self._enable(socket.SOL_SOCKET, _SO_TIMESTAMPING, _STAMP_SENDS if on else 0)

    def set_ttl(self, ttl: int) -> None:
        self.socket.setsockopt(self._family.level, self._family.set_ttl, ttl)

    @contextlib.contextmanager
    def batching(self, payload_bytes: int) -> Iterator[None]:
        """Meanwhile the kernel cuts what is sent into packets that carry `payload_bytes` each."""
        self._enable(socket.SOL_UDP, _UDP_SEGMENT, payload_bytes)
        try:
            yield
        finally:
            self._enable(socket.SOL_UDP, _UDP_SEGMENT, 0)

    def resolve(self, peer: Address) -> Address:
        """The peer's numeric address, remembered for a while: a name server may be slow."""
        until, address = self._resolved.get(peer, (0.0, peer))
        if time.monotonic() >= until:
            address = self._look_up(peer)
            self._resolved[peer] = time.monotonic() + _RESOLVE_SECONDS, address
        return address

    def forget_addresses(self) -> None:
        self._resolved.clear()

    def _look_up(self, peer: Address) -> Address:
        try:
            found = socket.getaddrinfo(*peer, self.socket.family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            reason = f"finds no IPv{self.ip_version} address for {peer[0]}; set pab_probe_address"
            raise Refusal("no_route", reason) from None
        return str(found[0][4][0]), peer[1]

    def send(self, payload: bytes | bytearray, target: Address) -> bool:
        """False if this host's uplink is full, which is loss on the path."""
        tries_left = 2
        while True:
            try:
                self.socket.sendto(payload, target)
                return True
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.ENOBUFS):
                    return False
                # An ICMP error about any earlier packet fails the next call, once.
                if not tries_left:
                    raise
                tries_left -= 1

    def arrivals(self) -> Iterator[Arrival]:
        """The waiting packets that are long enough to be ours."""
        datagram, receive = self._datagram, self.socket.recvmsg_into
        buffers, ttl_option = [datagram], self._family.ttl
        for _ in range(_DRAIN_LIMIT):
            try:
                length, notes, _, source = receive(buffers, 256)
            except BlockingIOError:
                return
            except OSError:
                continue  # an ICMP error, as in `send`
            stamp, ttl, step = 0, 0, length
            for _, option, data in notes:  # Their numbers differ, whatever their levels.
                if option == _SO_TIMESTAMPNS:
                    stamp = _nanoseconds(data)
                elif option == ttl_option:
                    (ttl,) = _INT.unpack_from(data)
                elif option == _UDP_GRO:
                    (step,) = _INT.unpack_from(data)
                elif option == _SO_RXQ_OVFL:
                    (self._drops,) = _INT.unpack_from(data)
            if step >= HEAD.size:
                stamp = stamp or time.time_ns()
                for start, packets in _runs(datagram, length, step):
                    head = TIMED_HEAD.unpack_from(datagram, start)
                    size = min(step, length - start) + self.overhead
                    yield Arrival._make((*head, packets, size, stamp, ttl, self._drops, source[0]))

    def drops(self) -> int:
        """How many packets this socket has had no room for."""
        try:
            memory = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
            return int(_INT.unpack_from(memory, 32)[0])
        except (OSError, struct.error):
            return self._drops  # Before Linux 4.12 only the next packet to arrive tells.

    def read_errors(self, most: int = _DRAIN_LIMIT) -> list[int]:
        """Read the error queue: ICMP errors go to `icmp`, and send times are returned."""
        stamps = []
        for _ in range(most):
            try:
                quoted, notes, _, target = self.socket.recvmsg(HEAD.size, 512, socket.MSG_ERRQUEUE)
            except OSError:
                break
            found = {(level, option): data for level, option, data in notes}
            error = found.get((self._family.level, self._family.errors), bytes(40))
            _, origin, icmp_type, *_ = _EXTENDED_ERROR.unpack_from(error)
            if origin == self._family.icmp_origin and target:
                sender = socket.inet_ntop(self.socket.family, error[self._family.offender])
                expired = icmp_type == self._family.time_exceeded
                with contextlib.suppress(queue.Full):
                    self.icmp.put_nowait(IcmpError(target[:2], sender, expired, quoted))
            elif (socket.SOL_SOCKET, _SO_TIMESTAMPING) in found:
                stamps.append(_nanoseconds(found[socket.SOL_SOCKET, _SO_TIMESTAMPING]))
        return stamps


def _runs(datagram: bytearray, length: int, step: int) -> list[tuple[int, int]]:
    """Where consecutive packets start in a datagram of `step` bytes a packet, and how many.

    The kernel joins any packets of one flow and size, also across a loss or from two probes.
    """
    if length == step:
        return [(0, 1)]
    packets, rest = divmod(length, step)
    token, kind, first = HEAD.unpack_from(datagram)
    low = first & 255
    if (
        not rest
        and HEAD.unpack_from(datagram, length - step) == (token, DATA, first + packets - 1)
        and kind == DATA
        and datagram[HEAD.size - 1 : length : step] == LOW_BYTES[low : low + packets]
    ):
        return [(0, packets)]
    return [(start, 1) for start in range(0, length - HEAD.size + 1, step)]


def _nanoseconds(timespec: bytes) -> int:
    seconds, nanoseconds = _TIMESPEC.unpack_from(timespec)
    return int(seconds * 1_000_000_000 + nanoseconds)


def _bind(address: str, bind: str | None, port: int) -> socket.socket:
    host = bind or address
    # IPv4 first, so that all nodes agree where names have both kinds of address.
    family, _, _, _, local = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM))
    udp = socket.socket(family, socket.SOCK_DGRAM)
    if family == socket.AF_INET6:
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    # Debian maps a host's own name to 127.0.1.1, where no peer would find it.
    own_name = host not in (local[0], "localhost") and ipaddress.ip_address(local[0]).is_loopback
    try:
        udp.bind(("", port) if own_name else local)
    except OSError as error:
        if bind or error.errno != errno.EADDRNOTAVAIL:
            raise
        udp.bind(("", port))  # Behind 1:1 NAT the address that peers use is on no interface.
    return udp
