import os
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from pabtool import Measurement, Probe, Settings
from pabtool.prober.config import Caps
from pabtool.probing import control
from pabtool.probing.control import Connection, in_parallel
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import has_ipv6, loopback_mesh, loopback_nodes, measured


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    *nodes, capped = loopback_nodes(4)
    nodes.append(replace(capped, caps=Caps(max_rate=40, max_packets=100, max_seconds=1)))
    with loopback_mesh(tmp_path_factory.mktemp("mesh"), nodes) as mesh:
        yield mesh


@pytest.fixture
def network(mesh):
    with LiveNetwork(mesh.deployment, Settings()) as network:
        yield network


def probe(network, pair, low=10, high=40, **shape):
    return Probe(network.topology.index(*pair), low, high, **shape)


def test_a_chirp_on_loopback_passes(network):
    result = measured(network, probe(network, "ab"), windows=30)
    assert result.loss == 0 and result.z.mean() > 0.7
    assert result.rate_in.min() > 7 and result.rate_in.max() < 50
    assert abs(result.time - network.now()) < 30


def test_a_train_leaves_at_its_rate(network):
    result = measured(network, probe(network, "ba", 20, 20, packets=100, kind="test"))
    assert result.rate_in == pytest.approx([20], rel=0.06) and len(result.times.sent) == 100


@pytest.mark.skipif(not has_ipv6(), reason="loopback has no IPv6 address")
def test_ipv6(tmp_path):
    with (
        loopback_mesh(tmp_path, loopback_nodes(2, "::1")) as mesh,
        LiveNetwork(mesh.deployment, Settings()) as network,
    ):
        assert network.topology.paths[0].hops == ("::1",)
        assert measured(network, Probe(0, 10, 40, size=100)).loss == 0


def test_connections_persist(network, monkeypatch):
    measured(network, probe(network, "ab"))
    monkeypatch.setattr(Connection, "_connect", lambda _: pytest.fail("connected again"))
    assert measured(network, probe(network, "ba")).loss == 0


def test_concurrent_results_keep_their_order(network):
    probes = [probe(network, "ab", packets=40), probe(network, "cd", packets=50)]
    results = network.measure_many(probes)
    assert [result.bytes for result in results] == [40_000, 50_000]
    assert all(isinstance(result, Measurement) or result.kind == "void" for result in results)


def test_rates_above_the_cap_become_the_senders_limit(network):
    result = measured(network, probe(network, "da", 20, 10_000))
    assert result.sender_limit <= 40 and result.rate_in.max() < 50
    train = network.measure(probe(network, "da", 50, 50, kind="test"))
    assert (train.kind, train.sender_limit, train.bytes) == ("void", 40, 0)


@pytest.mark.parametrize(
    ("pair", "rate", "packets", "remedy"),
    [("da", 20, 101, "pab_max_packets"), ("ad", 0.1, 75, "pab_max_seconds")],
)
def test_a_refusal_names_the_setting(network, pair, rate, packets, remedy):
    result = network.measure(probe(network, pair, rate, rate, packets=packets))
    assert result.kind == "refused" and result.reason.startswith("d: ") and remedy in result.reason
    assert measured(network, probe(network, pair)).loss == 0


def test_a_dead_node_is_named_and_taken_back(mesh, network):
    measured(network, probe(network, "ac"))
    mesh.kill("c")
    failures = [network.measure(probe(network, pair)) for pair in ("ac", "ca")]
    assert measured(network, probe(network, "ab")).loss == 0
    mesh.start("c")
    assert [(failure.kind, failure.host) for failure in failures] == [("node_down", "c")] * 2
    assert measured(network, probe(network, "ac")).loss == 0


def test_a_restart_between_probes_costs_no_failure(mesh, network):
    measured(network, probe(network, "ac"))
    mesh.kill("c")
    mesh.start("c")
    result = network.measure(probe(network, "ac"))
    assert isinstance(result, Measurement) or result.kind == "void"


def test_a_frozen_sender_times_out_and_frees_the_receiver(mesh, network, monkeypatch):
    measured(network, probe(network, "ab"))
    monkeypatch.setattr(control, "ANSWER_SECONDS", 1.0)
    os.kill(mesh.processes["a"].pid, signal.SIGSTOP)
    failure = network.measure(probe(network, "ab"))
    monkeypatch.undo()
    mesh.kill("a")
    mesh.start("a")
    assert (failure.kind, failure.host) == ("node_down", "a") and "timed out" in failure.reason
    assert measured(network, probe(network, "cb")).loss == 0


def test_two_controllers_get_whole_probes_or_busy(mesh):
    def run(job):
        pair, packets = job
        with LiveNetwork(mesh.deployment, Settings()) as network:
            return [network.measure(probe(network, pair, packets=packets)) for _ in range(15)]

    first, second = in_parallel(run, [("ab", 40), ("ba", 50)])
    done = [result for result in first + second if isinstance(result, Measurement)]
    assert done and all(np.isfinite(result.times.received).all() for result in done)
    assert {r.kind for r in first + second if not isinstance(r, Measurement)} <= {"busy", "void"}


@pytest.mark.parametrize("garbled", [{}, {"sent": [1, 2]}, {"sent": [None] * 75}, {"sent": "x"}])
def test_a_garbled_answer_is_that_nodes_failure(network, monkeypatch, garbled):
    answer = Connection.answer

    def lie(connection, *takes):
        reply = answer(connection, *takes)
        return garbled if "sent" in reply else reply

    monkeypatch.setattr(Connection, "answer", lie)
    result = network.measure(probe(network, "ab"))
    assert (result.kind, result.host) == ("node_down", "a")


RELAY = """
import os, socket, sys, threading
host, port = sys.argv[sys.argv.index("-W") + 1].split(":")
if sys.argv[-1] == "locked":
    sys.exit("Permission denied (publickey).")
far = socket.create_connection((host, int(port)))
def back():
    while data := far.recv(65536):
        os.write(1, data)
    os._exit(0)
threading.Thread(target=back, daemon=True).start()
while data := os.read(0, 65536):
    far.sendall(data)
"""


def test_control_through_a_command_like_ssh(mesh, tmp_path):
    relay = tmp_path / "ssh"
    relay.write_text(f"#!{sys.executable} -S\n{RELAY}")
    relay.chmod(0o755)
    logins = {"a": (str(relay), "open"), "c": (str(relay), "locked"), "d": (str(tmp_path / "no"),)}
    nodes = {name: replace(n, ssh=logins.get(name)) for name, n in mesh.deployment.nodes.items()}
    with LiveNetwork(replace(mesh.deployment, nodes=nodes), Settings()) as network:
        assert measured(network, probe(network, "ab")).loss == 0
        assert "Permission denied" in network.measure(probe(network, "cb")).reason
        assert network.measure(probe(network, "db")).host == "d"
