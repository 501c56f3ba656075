import threading
from itertools import combinations

import numpy as np
import pytest

from pabtool import Probe, Settings, Topology
from pabtool.probing import network as networks
from pabtool.simulation.dynamics import Walk
from pabtool.simulation.logistic import LogisticChannel
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.simulation.network import SimulatedNetwork
from pabtool.topology import model
from tests.tracking.fakes import FakeNetwork, quick_tracker, star


class Timed(SimulatedNetwork):
    """Notes each probe's start, end and path in `spans`."""

    def __init__(self, topology, rtt):
        rng, settings = np.random.default_rng(0), Settings()
        walk = Walk(len(topology.links), rng, 0, 0)
        channel = LogisticChannel(topology, settings, -0.27, 1)
        super().__init__(topology, settings, walk, channel, rng, rtt)
        self.spans = []

    def _seconds(self, probe):
        seconds = super()._seconds(probe)
        self.spans.append((self.now(), self.now() + seconds, probe))
        return seconds

    def overlaps(self):
        pairs = combinations(self.spans, 2)
        return [(a[2], b[2]) for a, b in pairs if a[0] < b[1] - 1e-9 and b[0] < a[1] - 1e-9]


def varied(topology):
    return Timed(topology, np.random.default_rng(1).uniform(0.02, 0.6, len(topology.paths)))


def test_a_slow_path_does_not_hold_up_another():
    topology = Topology.of([("a", "b", ["1"]), ("c", "d", ["2"])])
    tracker, sink = quick_tracker(Timed(topology, np.array([0.01, 1.0])), budget=1000)
    tracker.run(duration=6)
    probes = sink.frame("probes")
    assert (probes.src == "c").sum() == 2
    assert (probes.src == "a").sum() > 100
    assert probes.time.is_monotonic_increasing


@pytest.mark.parametrize("large", [False, True])
def test_probes_in_the_air_share_nothing_and_know_that_they_overlapped(monkeypatch, large):
    monkeypatch.setattr(model, "LARGE_MESH", 10 if large else 10**5)
    network = varied(topology := synthetic_mesh(16))
    tracker, _ = quick_tracker(network, budget=1000, concurrency=4)
    tracker.run(150)
    assert len(network.spans) == tracker.seq == 150
    assert len(network.overlaps()) > 150
    for pair in network.overlaps():
        one, other = (topology.paths[probe.path] for probe in pair)
        assert not {one.src, one.dst, *one.links} & {other.src, other.dst, *other.links}
    flying = [sum(a <= start < b for a, b, _ in network.spans) for start, _, _ in network.spans]
    assert max(flying) == 4
    assert sum(m.overlapped for m in tracker.panel.recent) > 140
    assert not tracker.step(1)[0].overlapped


def test_a_test_train_waits_for_the_probes_under_way_and_loses_none():
    network = varied(star("abcdefgh"))
    tracker, sink = quick_tracker(network, ("test-train",), budget=1000)
    tracker.run(35)
    kinds = sink.frame("probes").kind
    assert (kinds == "chirp").sum() == 35 < len(kinds) == len(network.spans)
    assert {probe.kind for pair in network.overlaps() for probe in pair} == {"chirp"}


def test_probes_that_end_out_of_step_do_not_lock_hosts_into_pairs():
    tracker, sink = quick_tracker(varied(star()), budget=1000)
    tracker.run(200)
    assert len(sink.frame("probes").tail(100).groupby(["src", "dst"])) >= 11


def test_healthy_paths_keep_their_pace_beside_dead_hosts_which_come_back():
    counts = []
    for dead in (set(), {"s", "t"}):
        network = Timed(star("abcdefghijklmnopqrst"), 0.3)
        tracker, _ = quick_tracker(network, budget=1000, slice_length=1000)
        network.dead = set(dead)
        tracker.run(duration=60)
        counts.append(tracker.seq)
    assert counts[1] > 0.8 * counts[0]
    assert [node.host for node in tracker.health.nodes() if not node.up] == ["s", "t"]
    network.dead.clear()
    tracker.run(duration=35)
    assert tracker.reachable.all()


def test_the_budget_holds_over_every_stretch_of_time_and_is_used():
    network = varied(star("abcdefghij"))
    tracker, _ = quick_tracker(network, budget=1)
    tracker.sampler.wanted = lambda paths, time: not 20 < time < 60
    tracker.run(duration=100)
    starts = np.array([start for start, _, _ in network.spans])
    for first, last in combinations(range(len(starts)), 2):
        assert (last - first) * 0.6 <= starts[last] - starts[first] + 1 + 1e-6
    assert len(starts) * 0.6 > 0.95 * 60


def test_the_spare_rate_may_save_up_for_a_long_flow_and_no_more():
    tracker, _ = quick_tracker(FakeNetwork(), epsilon="auto", verify_bytes=1.5e6, budget=0.6)
    tracker.sampler.wanted = lambda paths, time: time > 1040
    tracker.run(duration=42)
    assert tracker.probe_bytes == pytest.approx(1.5e6 + 4 * 75_000, abs=75_000)


def test_bytes_that_a_failed_probe_never_sent_go_back_to_the_budget():
    network = FakeNetwork(star("abcdefghij"))
    network.dead_hosts = set("abcd")
    tracker, _ = quick_tracker(network, budget=0.06)
    tracker.run(duration=100)
    assert tracker.failures >= 4
    assert tracker.seq in (10, 11)


def test_a_sampler_that_declines_is_asked_again_soon_and_then_less_often():
    tracker, _ = quick_tracker(FakeNetwork())
    asked = []
    tracker.sampler.wanted = lambda paths, time: bool(asked.append(time))
    tracker.run(duration=1)
    gaps = np.diff(asked)
    assert gaps[0] < 0.005
    assert gaps[-1] == pytest.approx(0.05)


def test_a_retry_that_the_sampler_declines_does_not_block_the_rest():
    network = FakeNetwork()
    network.cut_links = {"a-up"}
    tracker, _ = quick_tracker(network, budget=100)
    tracker.run(until=lambda: not tracker.reachable.all())
    tracker.sampler.wanted = lambda paths, time: paths > 2
    before = tracker.seq
    tracker.run(duration=10)
    assert tracker.seq - before > 190


@pytest.mark.parametrize(("rate", "seconds", "lasts"), [(8, None, 1), (8, 3, 3), (2560, None, 0.1)])
def test_a_test_flow_of_the_spare_rate_is_steady_and_bounded(rate, seconds, lasts):
    network = FakeNetwork()
    quick_tracker(network, epsilon="auto")[0].send_train(0, rate, seconds)
    ((_, (probe,)),) = network.batches
    assert (probe.kind, probe.low, probe.high) == ("test", rate, rate)
    assert probe.bytes * 8e-6 / rate == pytest.approx(lasts, rel=0.01)


def test_a_callers_own_probe_is_learned_from_and_counted():
    network = FakeNetwork()
    tracker, _ = quick_tracker(network)
    assert tracker.send(Probe(3, 5, 9)).seq == tracker.seq == 1
    assert tracker.probe_bytes == 75_000
    network.cut_links = {"b-up"}
    assert tracker.send(Probe(3, 5, 9)) is None


def test_infinite_patience_never_gives_up():
    network = FakeNetwork()
    network.dead_hosts = set("abcd")
    tracker, _ = quick_tracker(network)
    tracker.patience = np.inf
    tracker.run(duration=60)
    assert tracker.seq == 0 < tracker.failures


class Threaded(FakeNetwork):
    """A probe on path 0 lasts until `release` is set, and one on path 1 meets a bug."""

    threaded = True

    def measure(self, probe):
        assert probe.path != 1, "a bug"
        assert probe.path != 0 or self.release.wait(60)
        return self._outcome(probe)


def test_threads_return_each_probe_as_it_ends_and_pass_a_bug_on():
    network = Threaded()
    network.release = threading.Event()
    for path in (0, 8):
        network.submit(Probe(path, 1, 2))
    assert [probe.path for probe, _ in network.collect(60)] == [8]
    assert network.collect(0.01) == []
    network.release.set()
    assert [result.path for _, result in network.collect(60)] == [0]
    network.submit(Probe(1, 1, 2))
    with pytest.raises(AssertionError, match="a bug"):
        network.collect(60)


@pytest.mark.parametrize(("platform", "clock"), [("linux", "BOOTTIME"), ("darwin", "MONOTONIC")])
def test_the_clock_counts_a_suspend(monkeypatch, platform, clock):
    if (clock := getattr(networks.time, f"CLOCK_{clock}", None)) is None:
        pytest.skip("this system lacks the clock")
    read, asleep = networks.time.clock_gettime, 0
    with monkeypatch.context() as patch:
        patch.setattr(networks.sys, "platform", platform)
        patch.setattr(networks.time, "clock_gettime", lambda c: read(c) + asleep * (c == clock))
        before, asleep = networks.Network.now(None), 8 * 3600
        after = networks.Network.now(None)
    assert after - before == pytest.approx(8 * 3600, abs=60)
