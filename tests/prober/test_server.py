"""A real prober's control port, as clients that it must refuse meet it."""

import socket
import ssl
import struct
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pabtool import Probe, Settings
from pabtool.fleet.authority import Authority, server_name
from pabtool.prober import protocol, server
from pabtool.prober.protocol import read_message, write_message
from pabtool.probing.control import Controller, NodeError
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import loopback_mesh, measured

SEND = {"peer": "b", "token": "00" * 16, "size": 1000, "gaps": [100_000] * 9}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with loopback_mesh(tmp_path_factory.mktemp("mesh"), 2) as mesh:
        yield mesh


@pytest.fixture
def mesh(running):
    yield running
    assert_serving(running)


def assert_serving(mesh):
    with LiveNetwork(mesh.deployment, Settings()) as network:
        assert measured(network, Probe(0, 20, 40)).loss == 0
    assert "Traceback" not in (mesh.home("a") / "prober.log").read_text()


def connect(mesh, credentials):
    context = ssl.create_default_context(cafile=mesh.authority.own.certificate)
    if credentials:
        context.load_cert_chain(credentials.certificate, credentials.key)
    plain = socket.create_connection(mesh.deployment.nodes["a"].control_address, 10)
    return context.wrap_socket(plain, server_hostname=server_name("a"))


def hello(stream):
    write_message(stream, {"op": "hello"}, 10)
    return read_message(stream, 10, 10)


def is_closed(stream):
    try:
        return stream.recv(1) == b""
    except (ConnectionError, ssl.SSLError):
        return True


def test_the_controller_is_served(mesh):
    with connect(mesh, mesh.authority.controller) as stream:
        assert hello(stream)["protocol"] == protocol.PROTOCOL


@pytest.mark.parametrize("who", ["no certificate", "a node", "another deployment"])
def test_anyone_else_is_refused(mesh, tmp_path, who):
    foreign = Authority(tmp_path)
    foreign.issue([])
    credentials = {"a node": mesh.authority.node("b"), "another deployment": foreign.controller}
    with pytest.raises((ssl.SSLError, ConnectionError)), connect(mesh, credentials.get(who)) as s:
        hello(s)


def test_one_node_cannot_pass_for_another(mesh):
    impostor = replace(mesh.deployment.nodes["b"], name="a")
    controller = Controller(replace(mesh.deployment, nodes={"a": impostor}))
    with closing(controller), pytest.raises(NodeError, match="certificate is not accepted"):
        controller["a"].open()


@pytest.mark.parametrize(
    ("op", "fields", "code"),
    [
        ("send", SEND | {"peer": "z"}, "unlisted"),
        ("send", SEND | {"peer": "127.0.0.1"}, "unlisted"),
        ("trace", {"peers": {"127.0.0.1": None}, "pause": 0}, "unlisted"),
        ("knock", SEND | {"peers": ["b", "127.0.0.1"], "sizes": [100], "number": 0}, "unlisted"),
        ("send", SEND | {"gaps": [100_000, 10, 100_000]}, "over_cap"),
        ("send", SEND | {"gaps": [100_000] * 16_000}, "over_cap"),
        ("send", SEND | {"gaps": [601 * 10**9]}, "over_cap"),
        ("expect", SEND | {"packets": 2 * 10**9, "duration": 1, "shortest_gap": 1}, "over_cap"),
        ("send", SEND | {"size": 60_000}, "bad_request"),
        ("reboot", {}, "bad_request"),
    ],
)
def test_refused_requests_leave_the_connection_usable(mesh, op, fields, code):
    with closing(Controller(mesh.deployment)) as controller:
        with pytest.raises(NodeError) as refusal:
            controller["a"].call(op, **fields)
        assert refusal.value.code == code
        assert len(controller["a"].call("send", **SEND)["sent"]) == 10


def test_an_oversized_message_is_dropped_unread(mesh):
    with connect(mesh, mesh.authority.controller) as stream:
        stream.sendall(struct.pack("!I", protocol.MAX_MESSAGE + 1))
        assert is_closed(stream)


def test_silent_strangers_cannot_lock_the_controller_out(mesh):
    address = mesh.deployment.nodes["a"].control_address
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(80)]
        assert_serving(mesh)
        assert all(map(is_closed, idle[: -server.MAX_HANDSHAKES]))


def test_sessions_are_bounded(mesh):
    with ExitStack() as stack:
        replies = [
            hello(stack.enter_context(connect(mesh, mesh.authority.controller)))
            for _ in range(server.MAX_SESSIONS + 1)
        ]
        assert "error" not in replies[0] and replies[-1]["error"] == "busy"
    mesh.kill("a")  # Sooner than waiting until it has seen them all close.
    mesh.start("a")


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    body=st.binary(max_size=100) | st.sampled_from([b"[" * 100_000, b"[]", b"null", b"9" * 9999]),
    authenticated=st.booleans(),
)
def test_garbage_ends_only_its_own_connection(running, body, authenticated):
    if authenticated:
        stream = connect(running, running.authority.controller)
    else:
        stream = socket.create_connection(running.deployment.nodes["a"].control_address, 10)
    with stream, suppress(OSError):
        stream.sendall(struct.pack("!I", len(body)) + body)
        if authenticated:
            assert read_message(stream, 10, 10)["error"] == "bad_request"
    with connect(running, running.authority.controller) as stream:
        assert "code" in hello(stream)
    assert "Traceback" not in (running.home("a") / "prober.log").read_text()
