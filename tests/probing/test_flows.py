"""The spare rate's probes and echoes on loopback, between probers of several kinds."""

import os
import signal
import subprocess
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from pabtool import Measurement, Probe, Settings
from pabtool.prober.config import Caps
from pabtool.probing import control
from pabtool.probing.control import Connection, Controller, NodeError
from pabtool.probing.live import LiveNetwork
from pabtool.probing.pool import Pool
from tests.probing.mesh import echoed, loopback_mesh, loopback_nodes, released_prober

pytestmark = pytest.mark.alone

SPARE = Settings(epsilon="auto", max_rate="auto")
CAPS = Caps(max_rate=200, max_packets=120, max_seconds=1)
PRELUDES = {
    # A kernel that knows neither option.
    "d": "import prober.port as p; p._UDP_SEGMENT = p._UDP_GRO = 999",
    # Without checksums the kernel refuses batches only when they are sent, as under IPsec.
    "e": """
import prober.port as p
def bind(*where, bind=p._bind):
    udp = bind(*where)
    udp.setsockopt(1, 11, 1)  # SO_NO_CHECK
    return udp
p._bind = bind
""",
    "f": "import prober.port as p; p._BUFFER_BYTES = 4096",
}


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    nodes = loopback_nodes(6)
    nodes[2] = replace(nodes[2], caps=CAPS)
    with loopback_mesh(tmp_path_factory.mktemp("mesh"), nodes, preludes=PRELUDES) as mesh:
        yield mesh


@pytest.fixture
def network(mesh):
    with LiveNetwork(mesh.deployment, SPARE) as network:
        yield network


def send(network, pair, rate=400, packets=96, kind="primed", batch=8):
    lead = 16 * (kind == "primed")
    probe = Probe(network.topology.index(*pair), rate, 2 * rate, packets, 1400, kind, lead, batch)
    for _ in range(20):
        if isinstance(result := network.measure(probe), Measurement):
            return result
        assert result.kind == "void", result
    raise AssertionError(result)


def typical_rate(result):
    """Between stalls."""
    count, _ = result.times.counts()
    return np.median(count[1:] * result.size * 8e-6 / np.diff(result.times.sent))


@pytest.mark.parametrize("pair", ["ab", "ad"], ids=["taken whole", "taken one by one"])
def test_batches_arrive_as_rows(network, pair):
    result = send(network, pair)
    assert result.times.count.tolist() == result.times.delivered.tolist() == [8] * 12
    assert typical_rate(result) == pytest.approx(400, rel=0.15)


@pytest.mark.parametrize("pair", ["db", "eb"], ids=["old kernel", "refused when sent"])
def test_without_batches_the_same_bytes_go_in_single_packets(network, pair):
    result = send(network, pair, rate=100)
    assert result.times.count is None and np.isfinite(result.times.received).sum() == 96
    assert typical_rate(result) == pytest.approx(100, rel=0.15)


def test_a_long_flow_is_merged_into_few_rows(network):
    result = send(network, "ab", 2000, 2001 * 8, "sustained")
    assert result.times.count.tolist() == [16] * 1000 + [8]
    assert (result.times.delivered == result.times.count)[~result.times.suspect].all()


def test_a_slow_sender_is_named(network):
    results = [send(network, "db", 50_000, 400) for _ in range(3)]
    assert all(10 < result.sender_limit < 20_000 for result in results)
    (note,) = network.notes()
    assert note.startswith("d is the limit as a sender") and "Linux 4.18" in note


def test_an_overflowing_receiver_is_named_and_its_drops_are_no_loss(network):
    results = [send(network, "af", 50_000, 8000) for _ in range(3)]
    for result in results:
        assert result.times.suspect.any() and result.receiver_limit > 0 and result.loss == 0
    assert any(note.startswith("f drops") and "rmem_max" in note for note in network.notes())


def test_caps_clamp_a_flow_at_either_end(network):
    capped = send(network, "cb", 4000, 80_000, batch=40)
    assert capped.packets <= 120 and capped.sender_limit <= 200
    assert capped.bytes * 8e-6 / capped.times.sent[-1] <= 200 * 1.1
    assert send(network, "bc", 400, 800).packets == 120


def test_a_prober_refuses_batches_over_its_cap_whoever_asks(mesh):
    flow = {"peer": "b", "token": "00" * 16, "size": 1400, "gaps": [200_000], "repeats": [9]}
    with closing(Controller(mesh.deployment)) as controller:
        assert controller["c"].call("send", **flow)["packets"] == 10
        with pytest.raises(NodeError, match="pab_max_rate"):
            controller["c"].call("send", **flow, batch=8, row=8)


def test_a_sender_that_falls_far_behind_cuts_its_flow_short(network):
    result = send(network, "db", 100_000, 1_000_000)
    assert result.packets < 500_000 and result.packets == result.times.count.sum()


def test_a_measurement_takes_one_round_trip_and_may_outrun_its_announcement(network, monkeypatch):
    send(network, "ba")
    ask, answer, steps = Connection.ask, Connection.answer, []

    def late_ask(connection, op, *answers, **fields):
        steps.append(op)
        if op == "receive":
            threading.Timer(0.03, ask, (connection, op, *answers), fields).start()
        else:
            ask(connection, op, *answers, **fields)

    monkeypatch.setattr(Connection, "ask", late_ask)
    monkeypatch.setattr(Connection, "answer", lambda *a: steps.append("answer") or answer(*a))
    result = send(network, "ba", 50, 32)
    assert steps[:3] == ["receive", "send", "answer"] and result.times.delivered.sum() == 32


def test_a_frozen_host_holds_up_no_other(mesh, network, monkeypatch):
    monkeypatch.setattr(control, "ANSWER_SECONDS", 60)
    os.kill(mesh.processes["c"].pid, signal.SIGSTOP)
    try:
        for pair in ("ca", "bc"):
            network.submit(Probe(network.topology.index(*pair), 10, 10, 6, kind="primed"))
        assert send(network, "ab").loss == 0 and network.collect(0.01) == []
    finally:
        os.kill(mesh.processes["c"].pid, signal.SIGCONT)


def test_few_connections_serve_many_hosts(mesh, monkeypatch):
    pool = Pool(4)
    monkeypatch.setattr(control, "_pools", lambda: (pool, pool))
    with LiveNetwork(mesh.deployment, SPARE) as network:
        for pair in ("ab", "cd", "ea", "bc"):
            assert send(network, pair, 50).loss == 0
        assert sum(network._controller[name].is_open() for name in "abcdef") == 4
        assert len(echoed(network, ["ab", "cd", "ea"])) == 3


def test_echoes_give_each_asked_direction_a_round_trip(network):
    there, back, alone = echoed(network, ["ab", "ba", "cd"])
    assert all(0 < e.rtt < 0.02 and e.sent == e.arrived == 7 for e in (there, back, alone))
    assert (there.bytes, alone.bytes) == (8 * 53, 16 * 53)


def test_probers_and_controller_take_up_a_new_deployment_without_a_restart(tmp_path):
    with loopback_mesh(tmp_path, 3) as mesh, LiveNetwork(mesh.deployment, SPARE) as network:
        send(network, "ac")
        nodes = mesh.deployment.nodes
        nodes["a"] = replace(nodes["a"], peers=frozenset("b"), caps=CAPS)
        mesh.authority.issue(nodes, renew=True)
        for name in nodes:
            mesh.configure(name)
            assert b'"current": true' in subprocess.check_output(mesh.command(name, "reload"))
        network.reload(mesh.deployment, network.topology)
        assert send(network, "ab").sender_limit <= 200
        # c may still probe a, which may answer its echoes and no more.
        assert "list of peers" in network.measure(Probe(network.topology.index(*"ac"), 9, 9)).reason
        assert echoed(network, ["ca"])[0].rtt > 0
        assert all(process.poll() is None for process in mesh.processes.values())


@pytest.mark.skipif(released_prober() is None, reason="this clone lacks the released commit")
def test_released_probers_work_at_their_old_limits(tmp_path):
    new, old = loopback_nodes(2)
    nodes = [new, replace(old, caps=Caps(2000, 5000, 60))]
    with loopback_mesh(tmp_path, nodes, old="b") as mesh:
        with LiveNetwork(mesh.deployment, SPARE) as network:
            for pair in ("ab", "ba"):
                assert np.isfinite(send(network, pair, 50).times.received).sum() == 96
            assert send(network, "ab", 1000, 8000, "sustained").packets == 5000
            assert send(network, "ba", 50_000, 8000).sender_limit <= 2000
            assert [(e.arrived, e.rtt) for e in echoed(network, ["ab", "ba"])] == [(1, None)] * 2
            (note,) = network.notes()
        assert note.startswith("old probers run on b") and "pabtool deploy" in note
        assert b'"changed": false' in subprocess.check_output(
            [*mesh.command("a", "reload")[:-1], mesh.home("b") / "prober.json"]
        )
        time.sleep(0.05)
        assert mesh.processes["b"].poll() is None
