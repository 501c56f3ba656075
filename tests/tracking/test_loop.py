from itertools import combinations

import numpy as np
import pytest

from pabtool import PabError, Settings, Topology
from pabtool.plugin.registry import PluginFile
from pabtool.store.sink import MemorySink
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.tracking.fakes import FakeNetwork, plugin_source, star


def start(network, estimators=("bp-pf",), validators=(), files=(), **settings):
    sink = MemorySink()
    plan = Plan(Settings(**{"budget": 100} | settings), estimators, validators, 0, files)
    return Tracker(network, plan, sink), sink


def sent(network):
    return [probe for _, batch in network.batches for probe in batch]


def test_every_path_is_published_each_slice_and_once_more_at_the_end():
    tracker, sink = start(FakeNetwork(), ("bp-pf", "bb"))
    tracker.run(25)
    tracker.finish()
    counts = sink.frame("estimates").groupby(["estimator", "seq"]).size()
    assert counts.to_dict() == {(e, s): 12 for e in ("bb", "bp-pf") for s in (10, 20, 25)}
    assert sink.frame("observations").seq.unique().tolist() == list(range(1, 26))


def test_publish_every_thins_the_estimates():
    tracker, sink = start(FakeNetwork(), publish_every=3)
    tracker.run(60)
    assert sink.frame("estimates").seq.unique().tolist() == [30, 60]


def test_a_shadow_does_not_change_what_the_first_estimator_does():
    frames = []
    for estimators in [("bp-pf",), ("bp-pf", "bb-r")]:
        tracker, sink = start(FakeNetwork(), estimators)
        tracker.run(30)
        frames.append(sink.frame("estimates").query("estimator == 'bp-pf'").reset_index(drop=True))
    assert frames[0].equals(frames[1])


@pytest.mark.parametrize("concurrent", [1, 8])
def test_probes_and_test_trains_together_keep_to_the_budget(concurrent):
    network = FakeNetwork(max_concurrent=concurrent)
    tracker, sink = start(network, validators=("test-train",), budget=2)
    tracker.run(40)
    began, spent = network.batches[0][0], 0
    for time, batch in network.batches:
        assert spent * 8e-6 <= 2 * (time - began) + 1e-6
        spent += sum(probe.bytes for probe in batch)
    assert spent * 8e-6 > 0.9 * 2 * (network.time - began)
    assert spent == tracker.probe_bytes == sink.frame("probes").bytes.sum()
    assert "test" in set(sink.frame("probes").kind) - set(sink.frame("observations").kind)


def test_concurrent_probes_share_no_link_and_no_host_and_trains_go_alone():
    routes = [(p.src, p.dst, p.links) for p in star("abcdefgh").paths]
    # Paths out of the first three hosts also have one wire in common.
    topology = Topology.of((s, d, [*x, "core"] if s in "abc" else x) for s, d, x in routes)
    network = FakeNetwork(topology, max_concurrent=8)
    tracker, _ = start(network, validators=("test-train",), budget=1000)
    tracker.run(53)
    assert tracker.seq == 53
    assert max(len(batch) for _, batch in network.batches) == 4
    for _, batch in network.batches:
        assert len(batch) == 1 or all(probe.kind != "test" for probe in batch)
        for one, other in combinations([topology.paths[probe.path] for probe in batch], 2):
            assert not {one.src, one.dst, *one.links} & {other.src, other.dst, *other.links}


def test_an_excluded_path_is_estimated_through_its_links():
    network = FakeNetwork(rates={"b-down": 20})
    tracker, _ = start(network)
    hidden = network.topology.index("a", "b")
    tracker.excluded[hidden] = True
    tracker.run(100)
    assert hidden not in {probe.path for probe in sent(network)}
    assert tracker.estimate().median[hidden] == pytest.approx(20, abs=5)


@pytest.mark.parametrize(
    ("fault", "name", "lost"),
    [("dead_hosts", "d", 6), ("cut_links", "d-down", 3)],
)
def test_lost_paths_are_backed_off_keep_their_estimates_and_come_back(fault, name, lost):
    network = FakeNetwork()
    tracker, sink = start(network, sampler="round-robin")
    tracker.run(60)
    getattr(network, fault).add(name)
    tracker.run(duration=20)
    assert (~tracker.reachable).sum() == lost
    assert tracker.failures < 15 < 200 < tracker.seq
    assert tracker.estimate().median[tracker.reachable] == pytest.approx(50, abs=6)
    last = sink.frame("estimates").tail(12)
    assert last.age[~last.reachable].min() > 15 > last.age[last.reachable].max()
    assert last["median"].min() > 20

    getattr(network, fault).clear()
    tracker.run(duration=35)
    assert tracker.reachable.all()
    kinds = sink.frame("events").kind.value_counts()
    assert kinds["unreachable"] == kinds["reachable"] == (1 if fault == "dead_hosts" else 3)


def test_a_large_outage_leaves_most_of_the_time_to_the_paths_that_work():
    network = FakeNetwork(star("abcdefghij"))
    network.cut_links = {"a-up", "a-down", "b-up", "b-down"}
    tracker, _ = start(network, ("kalman",))
    tracker.run(duration=100)
    assert tracker.seq * network.PROBE_SECONDS > 60


def test_a_mesh_where_nothing_answers_is_an_error_that_gives_the_reason():
    network = FakeNetwork()
    network.dead_hosts = set("abcd")
    with pytest.raises(PabError, match=r"no probe has worked.*refused the connection"):
        start(network)[0].run()
    with pytest.raises(PabError, match="no probe has worked"):
        start(network)[0].run(duration=1)


def test_an_open_ended_run_outlasts_a_total_outage():
    network = FakeNetwork()
    tracker, _ = start(network)
    tracker.run(5)
    network.dead_hosts = set("abcd")
    tracker.run(duration=600)
    network.dead_hosts = set()
    tracker.run(50)
    assert tracker.reachable.all()


def test_a_route_change_is_recorded_and_other_paths_keep_their_beliefs():
    network = FakeNetwork(rates={"c-down": 20})
    tracker, sink = start(network, retrace_every=2)
    tracker.run(100)
    assert network.retraces == 2
    old = [(p.src, p.dst, p.links) for p in network.topology.paths]
    network.next_topology = Topology.of([("a", "b", ["a-up", "detour", "b-down"]), *old[1:]])
    tracker.run(101)
    (event,) = sink.frame("events").itertuples()
    assert (event.kind, event.seq) == ("route_change", 100)
    assert "a -> b" in event.reason
    assert "detour" in tracker.snapshot().topology.links
    path = network.topology.index("d", "c")
    assert 10 < tracker.estimate().lower[path] <= tracker.estimate().upper[path] < 30


def test_a_path_above_what_its_sender_can_pace_is_only_a_bound():
    network = FakeNetwork(rates=dict.fromkeys(star().links, 90) | {"b-down": 15})
    network.sender_limit = 40.0
    tracker, _ = start(network, sampler="round-robin")
    tracker.run(60)
    found = tracker.estimate()
    slow = np.array([path.dst == "b" for path in network.topology.paths])
    assert (found.at_least == ~slow).all()
    assert found.lower.max() <= 40
    assert found.safe_rate.max() <= 40


@pytest.mark.parametrize(
    "source",
    [
        plugin_source("mine", update="assert self.seen < 12, 'boom'"),
        plugin_source(
            "mine", beliefs="np.ones((len(paths), 100)) / (100 if self.seen < 12 else y)"
        ),
        plugin_source("mine", update="measurement.z[:] = False"),
        plugin_source("mine", beliefs="np.ones((1, 100)) / 100"),
    ],
    ids=["update", "beliefs", "writes to the measurement", "shape"],
)
def test_a_failing_shadow_is_dropped_but_a_failing_lead_is_an_error(source):
    files = (PluginFile("mine.py", source),)
    tracker, sink = start(FakeNetwork(), ("bp-pf", "mine"), ("holdout",), files)
    tracker.run(30)
    (event,) = sink.frame("events").itertuples()
    assert event.kind == "estimator_failed"
    assert "'mine'" in event.reason
    assert set(sink.frame("estimates").query("seq == 30").estimator) == {"bp-pf"}
    with pytest.raises(PabError, match="estimator 'mine' failed"):
        start(FakeNetwork(), ("mine",), (), files)[0].run(30)
