from dataclasses import replace

import numpy as np
import pytest

from pabtool import Probe
from pabtool.records import Echo
from pabtool.tracking.evidence import Evidence
from tests.tracking.fakes import EchoingNetwork, FakeNetwork, quick_tracker, star, traits_of

THIRTY = [f"h{i}" for i in range(30)]


def test_a_blocked_pair_of_thirty_hosts_is_found_within_a_minute_though_no_probe_goes_there():
    network = EchoingNetwork(star(THIRTY))
    tracker, sink = quick_tracker(network, slice_length=1000)
    tracker.sampler.wanted = lambda paths, time: paths > 0
    tracker.run(duration=1)  # The worst moment: the pair has just been heard.
    network.blocked, began = {("h0", "h1")}, network.time
    tracker.run(duration=60, until=lambda: not tracker.reachable.all())
    assert np.flatnonzero(~tracker.reachable).tolist() == [0]
    assert network.time - began < 45
    snapshot = tracker.snapshot()
    assert snapshot.vitals.heard[0] <= began < snapshot.informed[0]
    assert not np.isnan(snapshot.vitals.heard).any()

    network.blocked = set()
    tracker.run(duration=45)
    assert tracker.reachable.all()
    echoes, probes = sink.frame("echoes").bytes.sum(), sink.frame("probes").bytes.sum()
    assert tracker.probe_bytes == echoes + probes
    assert 0.07 < echoes / tracker.probe_bytes < 0.085
    assert tracker.probe_bytes * 8e-6 < 2.02 * (network.time - began + 1)


def test_one_lost_echo_is_not_an_outage():
    network = EchoingNetwork()
    tracker, sink = quick_tracker(network)
    tracker.sampler.wanted = lambda paths, time: False
    network.blocked = {("a", "b")}
    tracker.run(duration=1)
    network.blocked = set()
    tracker.run(duration=20)
    assert (sink.frame("echoes").arrived == 0).sum() == 1
    assert sink.frame("events").empty


def test_echoes_do_not_vouch_for_a_path_that_drops_the_probes():
    network = EchoingNetwork()
    network.cut_links = {"a-up"}
    tracker, sink = quick_tracker(network)
    tracker.run(duration=60)
    assert (~tracker.reachable).sum() == 3
    assert "reachable" not in set(sink.frame("events").kind)


def test_an_echo_brings_a_host_back_without_a_probe():
    network = EchoingNetwork()
    network.dead_hosts = {"d"}
    tracker, _ = quick_tracker(network)
    tracker.run(duration=10)
    assert not tracker.reachable.all()
    network.dead_hosts = set()
    tracker.sampler.wanted = lambda paths, time: False
    tracker.run(duration=12)
    assert tracker.reachable.all()


def test_excluded_pairs_get_no_echo_and_a_network_without_echoes_has_no_vitals():
    network = EchoingNetwork()
    tracker, _ = quick_tracker(network)
    tracker.excluded[1:] = True
    tracker.run(duration=20)
    assert {ends[1:] for ends in network.echoed} == {("a", "b")}
    assert quick_tracker(FakeNetwork())[0].snapshot().vitals is None


def test_stored_loss_tells_0_and_1_and_3_percent_apart_and_delays_ignore_a_queue():
    network = EchoingNetwork(star("abc"))
    network.losses = {("a", "c"): 0.01, ("b", "a"): 0.03}
    tracker, sink = quick_tracker(network, slice_length=100, budget=0.6)
    tracker.run(600)
    last = sink.frame("estimates").tail(6)
    assert last.loss.tolist()[:3] == pytest.approx([0, 0.01, 0.03], rel=0.4)
    assert last.rtt.tolist() == pytest.approx([0.02] * 6)
    assert last.jitter.tolist() == pytest.approx([0.001] * 6)


def test_loss_is_unknown_at_first_and_leaves_out_outages_and_what_probes_cause():
    evidence, path = Evidence(star()), np.array([0])
    evidence.echo(Echo(0, 0.0, 8, 8))
    assert np.isnan(evidence.vitals(path).loss)
    overflowing = replace(FakeNetwork().measure(Probe(0, 1, 100)), loss=0.2)
    for time in range(1000, 1020):
        evidence.measure(overflowing)
        evidence.echo(Echo(0, time, 8, 8 * (time % 2)))
    assert evidence.vitals(path).loss == 0
    assert evidence.vitals(path, traits_of(1, loss=[0.02])).loss == 0.02
