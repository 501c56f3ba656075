"""Each habit of a link and each way of hiding one, seen by plain UDP flows without probers."""

import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from pabtool.errors import PabError
from pabtool.lab import Lab, Link, Shape, Spec, balanced, flat, silent, tunnel
from tests.lab.flows import send_flow

pytestmark = pytest.mark.lab

LINK = ("west", "east")
# Who answers at each hop up to the destination, with * for nobody.
TRACE = """
import select, socket, sys
for hops in range(1, 9):
    probe = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    probe.setsockopt(socket.SOL_IP, 11, 1)  # IP_RECVERR
    probe.setsockopt(socket.SOL_IP, socket.IP_TTL, hops)
    probe.sendto(b"", (sys.argv[1], 33434))
    hop = "*"
    if select.select([probe], [], [], 0.1)[0]:
        hop = socket.inet_ntoa(probe.recvmsg(0, 99, socket.MSG_ERRQUEUE)[1][0][2][20:24])
    print(hop)
    if hop == sys.argv[1]:
        break
"""
MANY_FLOWS = """
import socket, sys
for port in range(1000, 1100):
    socket.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"", (sys.argv[1], port))
"""


@pytest.fixture(scope="module")
def lab():
    with Lab(Spec(("a", "b"), (Link("a", "west"), Link(*LINK), Link("east", "b")))) as lab:
        yield lab


@pytest.fixture
def flow(lab):
    """Sends a flow over a fresh link with these habits."""

    def send(shape, rate, seconds=0.25, **options):
        lab.set_link(*LINK, **vars(Shape()))
        lab.set_link(*LINK, **vars(shape))
        return send_flow(lab, "a", "b", rate, seconds, **options)

    return send


@pytest.fixture(autouse=True)
def ideal_again(lab):
    yield
    lab.set_link(*LINK, **vars(Shape()))


def typical_rate(flow, span=20):
    """Over `span` packets. A stall of the machine moves few of those, and so not their median."""
    times = np.array(flow.arrivals)[:, 1]
    return span * flow.size * 8e-6 / np.median(times[span:] - times[:-span])


def test_a_link_has_its_rate_and_its_delay_and_counts_what_passes(lab, flow):
    found = flow(Shape(20, delay=30), 26, wait=0.3)
    assert typical_rate(found) == pytest.approx(20, rel=0.02)
    assert min(found.delays) == pytest.approx(0.0306, abs=0.003)
    assert found.loss == 0 and not found.got_through()
    assert lab.passed(*LINK).bytes >= found.packets * found.size


def test_the_kernel_s_shaper_counts_ip_bytes(lab, flow):
    found = flow(Shape(940), 50, 0.05, wait=0.05)
    # A new interface sends a few packets of its own. Ethernet headers would add 1%.
    assert lab.passed(*LINK).bytes == pytest.approx(found.packets * found.size, rel=0.004)


def test_loss_jitter_and_slots(flow):
    found = flow(Shape(50, loss=0.2, jitter=3), 30)
    assert found.loss == pytest.approx(0.2, abs=0.06)
    assert (np.diff(np.array(found.arrivals)[:, 0]) < 0).mean() > 0.2
    gaps = np.diff(np.array(flow(Shape(50, slot=5), 30).arrivals)[:, 1])
    assert np.median(gaps[gaps > 0.001]) == pytest.approx(0.005, rel=0.1)


@pytest.mark.parametrize("traffic", ["poisson", "bursty"])
def test_cross_traffic_takes_its_share_of_a_full_link(flow, traffic):
    found = flow(Shape(40, 30, cold=1, queue=9000, traffic=traffic), 30, 0.4, wait=0.5)
    assert found.rate == pytest.approx(20, rel=0.3 if traffic == "bursty" else 0.12)


def test_a_shaper_queues_and_a_policer_drops_what_exceeds_the_bucket(flow):
    limiter = {"rate": 200, "bucket": 250_000, "fill": 10}
    shaped, policed = (
        flow(Shape(**limiter), 30, wait=0.45),
        flow(Shape(**limiter, policed=True), 30),
    )
    assert shaped.loss == 0 and shaped.queue_growth > 0.1
    assert np.median(shaped.delays[:150]) < 0.01
    # Of 937 kB, the bucket and a quarter of a second at 10 Mbit/s pass.
    assert policed.loss == pytest.approx(0.4, abs=0.1) and policed.queue_growth < 0.005


def test_a_short_queue_overflows(flow):
    found = flow(Shape(10, queue=10, cold=1), 20)
    assert found.loss == pytest.approx(0.48, abs=0.1)
    assert np.median(found.delays) == pytest.approx(0.012, abs=0.003)


def test_a_link_follows_its_trace(flow, tmp_path):
    (tmp_path / "my trace").write_text("1\n2\n3\n4\n")
    found = flow(Shape(trace=str(tmp_path / "my trace")), 16, wait=0.2)
    assert typical_rate(found, 30) == pytest.approx(12, rel=0.04)


def test_habits_that_touch_only_udp(flow):
    quick = {"seconds": 0.1, "wait": 0.05}
    assert flow(Shape(silent_mtu=900), 1, size=901, **quick).loss == 1
    assert flow(Shape(silent_mtu=900), 1, size=900, **quick).loss == 0
    assert flow(Shape(every=0.05, dark=0.025), 5, 0.3).loss == pytest.approx(0.5, abs=0.15)
    # Of 625 kB, the firewall's bucket of a second and a quarter of a second more pass.
    assert flow(Shape(udp_limit=1), 20).loss == pytest.approx(0.75, abs=0.05)
    found = flow(Shape(cold=5), 1, **quick)
    assert found.packets - len(found.arrivals) == 5


def test_a_tcp_flow_fills_the_link_and_ends_with_its_shape(lab, flow):
    assert flow(Shape(20, delay=2, queue=50, cold=1, traffic="tcp"), 1).delay > 0.01
    lab.set_link(*LINK, traffic="poisson")
    assert min(send_flow(lab, "a", "b", 1, 0.1).delays) < 0.004


def test_a_stalled_wire_keeps_the_link_s_own_clock(lab, tmp_path):
    lab.set_link(*LINK, rate=10, queue=10, cold=1)
    # Inside, /proc shows this lab's processes and no others.
    (pid,) = lab.call(
        lambda: [
            p.parent.name for p in Path("/proc").glob("*/comm") if p.read_text().startswith("wire")
        ]
    )
    stall = (
        f"while [ ! -e end ]; do sleep 0.1; kill -STOP {pid}; sleep 0.05; kill -CONT {pid}; done"
    )
    with lab.popen(["sh", "-c", stall], cwd=tmp_path):
        try:
            found = send_flow(lab, "a", "b", 8, 0.6, wait=0.3)
        finally:
            (tmp_path / "end").touch()
    # Taken as one burst, the 35 packets of each stall would have overflowed the queue.
    assert max(found.delays) > 0.04
    assert found.packets - len(found.arrivals) < 20


def test_a_link_that_cannot_be_made_changes_nothing(lab):
    with pytest.raises(PabError, match="at most 500 Mbit/s"):
        lab.set_link(*LINK, rate=940, cold=5)
    assert lab.spec.shape(*LINK) == Shape()


def test_one_pair_s_udp_is_blocked_in_one_direction(lab):
    def losses():
        return [send_flow(lab, *pair, 1, 0.03, wait=0.03).loss for pair in ("ab", "ba")]

    lab.block("a", "b")
    assert losses() == [1, 0]
    lab.block("a", "b", False)
    assert losses() == [0, 0]


def test_a_host_leaves_the_inventory_and_comes_back(lab):
    for listed, hosts in [(False, ["b"]), (True, ["a", "b"])]:
        lab.list_host("a", listed)
        assert list(yaml.safe_load(lab.inventory.read_text())["probers"]["hosts"]) == hosts


@pytest.mark.parametrize(("layout", "seen"), [(flat, "+"), (tunnel, "+++"), (silent, "+**++")])
def test_a_trace_shows_only_what_the_layout_lets_it(layout, seen):
    with Lab(layout(2)) as lab:
        command = [sys.executable, "-IS", "-c", TRACE, lab.wiring.probe_address("h2")]
        hops = lab.run(command, "h1", capture_output=True, text=True).stdout.split()
        wired = zip(lab.wiring.hops("h1", "h2"), seen, strict=True)
        assert hops == [hop if mark == "+" else "*" for hop, mark in wired]


def test_balanced_routers_spread_flows_over_both_members():
    with Lab(balanced(2)) as lab:
        lab.run([sys.executable, "-IS", "-c", MANY_FLOWS, lab.wiring.probe_address("h2")], "h1")
        slow, fast = (lab.passed("west", member).packets for member in ("slow", "fast"))
    assert slow + fast >= 100 and min(slow, fast) > 25
