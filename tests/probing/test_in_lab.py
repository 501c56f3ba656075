"""What loopback cannot show: routers, bottlenecks, small MTUs and ICMP."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from pabtool import Probe, Settings
from pabtool.lab import Link, Shape, Spec, ring, sites
from pabtool.probing.health import check_mesh
from pabtool.probing.live import LiveNetwork
from pabtool.probing.summary import describe
from tests.probing.mesh import DEFAULT_BUFFERS, echoed, lab_mesh, measured

pytestmark = pytest.mark.lab
SPARE = {"epsilon": "auto", "max_rate": "auto"}


def line(**middle):
    """a - west - east - b."""
    links = Link("a", "west"), Link("west", "east", **middle), Link("east", "b")
    return {"hosts": ("a", "b"), "links": links}


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda spec, **variants: stack.enter_context(lab_mesh(tmp_path, spec, **variants))


def on_network(mesh, job, **settings):
    def inside():
        with LiveNetwork(mesh.deployment, Settings(**settings)) as network:
            return job(network)

    return mesh.lab.call(inside)


def drop(mesh, node, hook, match):
    rules = (
        f"table inet test {{ chain c {{ type filter hook {hook} priority 0; {match} drop; }}; }}"
    )
    mesh.lab.run(["nft", rules], node=node, check=True)


def test_chirps_find_a_bottleneck(start):
    mesh = start(Spec(**line(forward=Shape(30))))
    results = on_network(mesh, lambda n: [measured(n, Probe(0, 10, 70)) for _ in range(20)])
    rate, z = (np.concatenate([getattr(r, key) for r in results]) for key in ("rate_in", "z"))
    assert z[rate < 25].mean() > 0.8 and z[rate > 50].mean() < 0.3


def test_the_sender_does_not_fall_into_step_with_a_shaper(start):
    mesh = start(Spec(**line(forward=Shape(120))))
    result = on_network(mesh, lambda n: measured(n, Probe(0, 150, 150, 500, kind="test")))
    assert result.rate_in[0] > 140


def test_a_policer_shows_as_loss(start):
    mesh = start(Spec(**line(forward=Shape(10, policed=True))))
    result = on_network(mesh, lambda n: measured(n, Probe(0, 25, 25, 200, kind="test")))
    assert result.loss > 0.3 and not result.z[0]


@pytest.mark.parametrize(("ipv6", "filtered"), [(False, False), (False, True), (True, False)])
def test_a_small_mtu_is_measured_with_smaller_packets(start, ipv6, filtered):
    mesh = start(Spec(**line(mtu=1300), ipv6=ipv6))
    if filtered:
        drop(mesh, "west", "output", "ip protocol icmp")
    result = on_network(mesh, lambda n: measured(n, Probe(0, 10, 40, size=1500)))
    assert (result.size, result.loss) == (1280, 0)


@pytest.mark.parametrize("ipv6", [False, True])
def test_traces_equal_the_wiring(start, ipv6):
    mesh = start(sites(4, cross=False, ipv6=ipv6))
    wiring, routes = mesh.lab.wiring, mesh.trace()
    assert len(routes) == 12
    assert routes == {pair: tuple(wiring.hops(*pair)) for pair in routes}


def test_a_rate_limited_router_is_asked_until_it_has_answered(start):
    mesh = start(sites(9, cross=False))
    # Linux's default: a burst of six errors to one host, and then one a second.
    limits = ["net.ipv4.icmp_ratemask=6168", "net.ipv4.icmp_ratelimit=1000"]
    mesh.lab.run(["sysctl", "-qw", *limits], node="r1", check=True)
    wiring, routes = mesh.lab.wiring, mesh.trace()
    assert routes == {pair: tuple(wiring.hops(*pair)) for pair in routes}


def test_a_silent_router_keeps_its_place_and_a_firewall_ends_the_route(start):
    mesh = start(Spec(**line()))
    drop(mesh, "west", "output", "ip protocol icmp")
    drop(mesh, "a", "input", "ip protocol udp")
    wiring, routes = mesh.lab.wiring, mesh.trace()
    assert routes["a", "b"] == (None, *wiring.hops("a", "b")[1:])
    assert routes["b", "a"] == (wiring.hops("b", "a")[0], None)
    assert on_network(mesh, lambda n: n.measure(Probe(1, 10, 40))).kind == "black_hole"


def test_a_retrace_finds_a_new_route_while_probes_go_on(start):
    mesh = start(ring(3))
    mesh.lab.set_link("r1", "r2", cost=9)

    def job(network):
        before, deadline = network.topology, time.monotonic() + 60
        network.start_retrace()
        while not network.rerouted() and time.monotonic() < deadline:
            assert measured(network, Probe(0, 10, 20)).loss == 0
        return before, network.topology

    before, after = on_network(mesh, job)
    assert list(after.positions) == list(before.positions)
    wiring = mesh.lab.wiring
    assert all(list(path.hops) == wiring.hops(path.src, path.dst) for path in after.paths)
    assert after.paths[0].hops != before.paths[0].hops


def test_a_gigabit_link_is_read_from_batches_with_default_buffers(start):
    preludes = dict.fromkeys("ab", DEFAULT_BUFFERS)
    mesh = start(Spec(**line(forward=Shape(940))), preludes=preludes)
    probe = Probe(0, 1200, 2400, 1600, 1400, "primed", lead=400, batch=8)
    results = on_network(mesh, lambda n: [measured(n, probe) for _ in range(5)], **SPARE)
    gaps = np.concatenate([np.diff(result.times.received) for result in results])
    assert 8 * 1400 * 8e-6 / np.nanmedian(gaps) == pytest.approx(940, rel=0.1)
    assert sum(result.sender_limit is not None for result in results) <= 1


@pytest.mark.parametrize("policed", [False, True])
def test_a_sustained_flow_stops_when_a_bucket_runs_out(start, policed):
    mesh = start(Spec(**line(forward=Shape(10, burst=300_000, policed=policed))))
    probe = Probe(0, 50, 50, 5000, 1400, "sustained")
    result = on_network(mesh, lambda n: measured(n, probe), **SPARE)
    assert result.bytes < 2_000_000 and result.times.counts()[1].sum() > 300_000 / 1400 + 15


def test_a_hard_path_is_no_black_hole_and_has_a_round_trip(start):
    there, back = Shape(20, delay=150, jitter=3, cold=5, silent_mtu=900), Shape(delay=50, cold=5)
    mesh = start(Spec(**line(forward=there, backward=back)))

    def job(network):
        return network.measure(Probe(0, 5, 5, 6, 1400, "primed")), echoed(network, ["ab"])[0]

    result, echo = on_network(mesh, job, **SPARE)
    assert (result.size, result.packets, result.loss) == (900, 9, 0)
    assert echo.rtt == pytest.approx(0.2, rel=0.1) and echo.sent == echo.arrived


def test_a_long_queue_is_waited_for(start):
    mesh = start(Spec(**line(forward=Shape(0.5, queue=100))))
    result = on_network(mesh, lambda n: n.measure(Probe(0, 20, 20, 45, 1400, "primed")), **SPARE)
    assert np.isfinite(result.times.received).all() and result.times.received[-1] > 0.8


def test_status_and_echoes_tell_the_directions_apart(start):
    mesh = start(Spec(**line(backward=Shape(silent_mtu=1300))))
    mesh.lab.block("a", "b")
    text = describe(mesh.lab.call(check_mesh, mesh.deployment))
    assert "a -> b: no UDP packet reaches" in text and "the way back is open" in text
    assert "b -> a: small MTU: packets of 1280 bytes" in text
    blocked, back = on_network(mesh, lambda n: echoed(n, ["ab", "ba"]))
    assert (blocked.sent, blocked.arrived, back.arrived, back.rtt) == (8, 0, 7, None)
