"""A prober in this process, whose only peer is a socket of the test."""

import socket
import ssl
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool.fleet.authority import server_name
from pabtool.prober import clock, server, session
from pabtool.prober.config import Caps, Config
from pabtool.prober.protocol import DATA, END, HEAD
from pabtool.prober.sender import match_stamps
from pabtool.prober.session import Session
from tests.probing.mesh import Mesh, loopback_nodes

TOKEN = bytes(range(16))
SHAPE = {"token": TOKEN.hex(), "size": 100}
REQUESTS = {
    "hello": {},
    "expect": SHAPE | {"packets": 4, "duration": 1000, "shortest_gap": 1000},
    "send": SHAPE | {"peer": "b", "gaps": [50_000] * 3},
    "collect": {"patience": 0},
    "cancel": {},
    "watch": SHAPE,
    "knock": SHAPE | {"number": 0, "peers": ["b"], "sizes": [100]},
    "seen": {},
    "trace": {"peers": {"b": 0}, "pause": 0},
}
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=5) | st.integers(-5, 2000)
    | st.sampled_from([2**64, -(2**64), "b", "\ud800", "\0"]),
    lambda x: st.lists(x, max_size=3) | st.dictionaries(st.sampled_from("bz"), x),
    max_leaves=4,
)  # fmt: skip


class Bench:
    def __init__(self, folder):
        self.node, peer = loopback_nodes(2, caps=Caps(max_seconds=0.05))
        self.mesh = Mesh(folder, [self.node, peer])
        self.peer = socket.socket(type=socket.SOCK_DGRAM)
        self.peer.bind((peer.address, peer.probe_port))
        self.server = server.Server(Config.load(self.mesh.home("a") / "prober.json"))
        self.prober = self.server.prober

    def send(self, number, kind=DATA, token=TOKEN, size=100):
        self.send_bytes(HEAD.pack(token, kind, number).ljust(size - 28, b"\0"))

    def send_bytes(self, payload):
        self.peer.sendto(payload, (self.node.address, self.node.probe_port))

    def heard(self):
        packets = []
        while True:
            try:
                packets.append(self.peer.recvfrom(9000, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return packets


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("bench"))
    yield bench
    bench.peer.close()


@pytest.fixture
def ask(bench):
    bench.heard()
    with closing(Session(bench.prober)) as own:
        yield lambda op, **fields: own.answer({"op": op, **REQUESTS[op], **fields})


def test_packets_have_the_asked_size_and_leave_from_the_probe_port(bench, ask):
    sent = ask("send", size=500)["sent"]
    data = [packet for packet in bench.heard() if HEAD.unpack_from(packet[0])[1] == DATA]
    assert [(len(payload) + 28, HEAD.unpack_from(payload)[2]) for payload, _ in data] == [
        (500, number) for number in range(4)
    ]
    assert {source[1] for _, source in data} == {bench.node.probe_port}
    assert sent == sorted(sent) and sent[0] == 0 and sent[-1] > 50_000


def test_a_refused_request_sends_nothing(bench, ask):
    assert ask("send", gaps=[10**9])["error"] == "over_cap"
    assert ask("knock", peers=["b", "z"])["error"] == "unlisted"
    assert bench.heard() == []


def test_loss_reordering_duplicates_and_strangers(bench, ask):
    ask("expect")
    bench.send(2)
    time.sleep(0.02)
    bench.send(0)
    bench.send(2)
    bench.send(1, token=bytes(16))
    bench.send(1, size=80)
    bench.send(4)
    bench.send(0, kind=END)
    first, lost, overtaker, last = ask("collect")["received"]
    # All were read at once, so only the kernel can have known these times.
    assert (overtaker, lost, last) == (0, None, None) and first > 15e6
    assert bench.heard() == []


def test_the_sockets_own_drops_are_told_apart(bench, ask):
    udp = bench.prober.port.socket
    ask("expect", packets=100)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for number in range(100):
        bench.send(number)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    reply = ask("collect")
    assert reply["overflowed"] and None in reply["received"]


@pytest.mark.parametrize("op", ["send", "collect"])
def test_a_clock_step_voids_the_probe(ask, monkeypatch, op):
    leads = iter([0, 10**9])
    monkeypatch.setattr(clock, "_lead", lambda: next(leads))
    if op == "collect":
        ask("expect")
    assert ask(op)["error"] == "void"


def test_a_second_controller_waits_until_the_first_is_done_or_gone(bench, ask):
    with closing(Session(bench.prober)) as other:
        other.answer({"op": "expect", **REQUESTS["expect"]})
        assert [ask(op)["error"] for op in ("expect", "send")] == ["busy", "busy"]
        ask("cancel")
        assert ask("expect")["error"] == "busy"
    assert ask("expect") == {}


def test_a_controller_that_never_collects_loses_its_turn(bench, ask, monkeypatch):
    with closing(Session(bench.prober)) as other:
        monkeypatch.setattr(session, "_GRACE_SECONDS", -1)
        other.answer({"op": "expect", **REQUESTS["expect"]})
        monkeypatch.undo()
        assert ask("expect") == {}
        assert other.answer({"op": "collect", "patience": 0})["error"] == "void"
    bench.send(3)
    assert ask("collect")["received"] == [None, None, None, 0]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.sampled_from(sorted(REQUESTS)), st.data())
def test_any_request_gets_an_answer(bench, op, data):
    request = {"op": op, **REQUESTS[op]}
    request[data.draw(st.sampled_from(sorted(request)))] = data.draw(JUNK)
    with closing(Session(bench.prober)) as own:
        reply = own.answer(request)
    assert reply.get("error") in (None, "bad_request", "unlisted", "over_cap")
    assert bench.prober.lease.until == 0 and not bench.prober.receiver.listeners


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([b"", TOKEN]), st.binary(max_size=40)), max_size=10))
def test_no_datagram_spoils_a_probe_or_is_answered(bench, datagrams):
    bench.heard()
    with closing(Session(bench.prober)) as own:
        own.answer({"op": "expect", **REQUESTS["expect"]})
        for start, rest in datagrams:
            bench.send_bytes(start + rest)
        for number in (0, 1, 3):
            bench.send(number)
        received = own.answer({"op": "collect", "patience": 0})["received"]
    assert [moment is None for moment in received] == [False, False, True, False]
    assert bench.heard() == []


@pytest.mark.parametrize("client", ["mute", "idle", "slow"])
def test_idle_and_slow_clients_are_dropped(bench, monkeypatch, client):
    monkeypatch.setattr(server, "IDLE_SECONDS", 0.1 if client == "idle" else 300)
    monkeypatch.setattr(server, "SLOW_SECONDS", 300 if client == "idle" else 0.5)
    authority = bench.mesh.authority
    stream = socket.create_connection(bench.node.control_address, 20)
    bench.server._accept()
    if client != "mute":
        context = ssl.create_default_context(cafile=authority.own.certificate)
        context.load_cert_chain(authority.controller.certificate, authority.controller.key)
        stream = context.wrap_socket(stream, server_hostname=server_name("a"))
    with stream:
        if client == "slow":
            stream.sendall(b"\0\0\0\x09{")
        assert stream.recv(1) == b""


def test_stamps_are_matched_though_some_are_doubled_or_lost():
    assert match_stamps([100, 200, 300, 400], [50, 103, 110, 305, 403]) == [103, 203, 305, 403]
    assert match_stamps([100, 200], []) == [100, 200]
