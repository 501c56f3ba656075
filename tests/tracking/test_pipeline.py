import io
import json
from dataclasses import replace

import numpy as np
import pytest

from pabtool import Probe, Settings, Topology
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.simulation.scenarios import load_scenario
from pabtool.store.sink import MemorySink
from pabtool.topology import model
from pabtool.topology.build import retraced
from pabtool.topology.membership import continued
from pabtool.tracking import answers, publishing
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.recorder import Event
from tests.tracking.fakes import EchoingNetwork, FakeNetwork, quick_tracker, star, traits_of


def recorded(tracker):
    """The calls that would replay what the tracker goes on to do."""
    calls, ingest, hear = [], tracker.ingest, tracker.hear
    tracker.ingest = lambda m, truth: (calls.append(("ingest", m)), ingest(m, truth))
    tracker.hear = lambda echo: (calls.append(("hear", echo, tracker.now())), hear(echo))
    tracker.listeners.append(lambda event: calls.append(("happen", event, tracker.now())))
    return calls


def change_hosts(network, hosts):
    network.next_topology = continued(network.topology, star(hosts))


def eventful(tracker, network):
    tracker.run(duration=12)
    network.blocked, network.dead_hosts = {("b", "c")}, {"d"}
    tracker.run(duration=12)
    change_hosts(network, "bcde")
    tracker.run(duration=12)


@pytest.mark.parametrize("epsilon", [5, "auto"])
def test_a_replay_with_echoes_faults_and_new_hosts_stores_the_same_estimates(epsilon):
    network = EchoingNetwork()
    tracker, sink = quick_tracker(network, epsilon=epsilon)
    tracker.sampler.wanted = lambda paths, time: time % 5 < 1.5
    calls = recorded(tracker)
    eventful(tracker, network)
    tracker.finish()
    again = Pipeline(star(), tracker.plan, replayed := MemorySink())
    for method, *arguments in calls:
        if getattr(arguments[0], "kind", "") != "rate_change":
            getattr(again, method)(*arguments)
    again.finish()
    assert sink.frame("estimates").rtt.notna().any()
    assert replayed.frame("estimates").equals(sink.frame("estimates"))


def test_hosts_join_and_leave_and_what_was_learned_stays():
    network = EchoingNetwork()
    tracker, sink = quick_tracker(network, ("truth", "holdout"))
    tracker.run(40)
    learned = tracker.estimate().median
    change_hosts(network, "bcde")
    tracker.sampler.wanted = lambda paths, time: False
    tracker._follow_routes()
    assert (tracker.estimate().median[:12] == learned).all()
    began = network.time
    tracker.run(100)
    (event,) = sink.frame("events").query("kind == 'membership'").itertuples()
    assert event.reason == "e joined; a left; the mesh has 12 paths"
    for table in ("probes", "estimates", "echoes"):
        later = sink.frame(table).query("seq > 40")
        assert {*later.src, *later.dst} == set("bcde")
    assert min(time for time, *ends in network.echoed if ends == ["e", "d"]) < began + 3
    snapshot = tracker.snapshot()
    assert [node.host for node in snapshot.nodes] == list("bcde")
    assert len(snapshot.retired) == 6


def test_a_checkpoint_of_plain_arrays_goes_on_as_the_run_would_have():
    network = EchoingNetwork()
    tracker, _ = quick_tracker(network)
    eventful(tracker, network)
    np.savez(file := io.BytesIO(), **tracker.checkpoint())
    fresh, _ = quick_tracker(EchoingNetwork())
    fresh.restore(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))
    fresh.network.time, measurement = network.time, tracker.panel.recent[-1]
    states = []
    for each in (tracker, fresh):
        each.learn(replace(measurement, seq=each.seq + 1))
        snapshot = each.snapshot()
        progress = replace(snapshot.progress, written=0, probe_rate=0)
        arrays = np.load(io.BytesIO(replace(snapshot, progress=progress).to_bytes()))
        states.append({name: array.tobytes() for name, array in arrays.items()})
    assert states[0] == states[1]
    assert 0 < fresh.reachable.sum() < 12
    assert fresh.sampler.rng.random() == tracker.sampler.rng.random()


def test_an_estimator_without_a_checkpoint_means_none():
    tracker, _ = quick_tracker(FakeNetwork())
    tracker.estimators["quick"].checkpoint = lambda: None
    assert tracker.checkpoint() is None


def test_a_route_change_is_stored_as_a_difference_and_a_whole_topology_still_applies():
    network = FakeNetwork(old := synthetic_mesh(30))
    tracker, sink = quick_tracker(network)
    tracker.run(1)
    first = old.paths[0]
    new = retraced(old, {(first.src, first.dst): (first.hops[0], "detour", first.hops[-1])})
    network.next_topology = new
    tracker.run(2)
    (event,) = sink.frame("events").itertuples()
    assert len(event.data) < len(json.dumps(new.to_json())) / 20
    assert tracker.topology == new
    tracker.apply(Event("route_change", "", data=json.dumps(old.to_json())))
    assert tracker.topology == old


def test_one_hiccup_of_a_sender_does_not_cap_its_paths():
    network = FakeNetwork(Topology.of([("a", "b", ["1"])]))
    tracker, _ = quick_tracker(network, budget=100)
    tracker.estimators["quick"].update = lambda measurement: None
    tracker.estimators["quick"].sums[:] = 49
    tracker.run(5)
    network.sender_limit = 20.0
    tracker.run(6)
    assert (tracker.estimate().safe_rate, tracker.estimate().at_least) == (50, False)
    tracker.run(30)
    assert (tracker.estimate().safe_rate, tracker.estimate().at_least) == (20, True)
    assert tracker.snapshot().success[0].sum() == 20


def test_the_spare_rate_is_published_within_seconds_of_the_last_probe():
    network = FakeNetwork()
    tracker, sink = quick_tracker(network, epsilon="auto", budget=100)
    tracker.run(3)
    assert tracker.published_seq == 1
    tracker.sampler.wanted = lambda paths, time: False
    tracker.run(duration=1.1)
    assert tracker.published_seq == 3
    tracker.run(duration=30)
    assert sink.frame("estimates").seq.unique().tolist() == [1, 3]


def test_a_result_that_comes_in_late_is_dated_after_the_publication_that_lacked_it():
    network = FakeNetwork()
    tracker, _ = quick_tracker(network, epsilon="auto", budget=100)
    tracker.run(2)
    late = network.measure(Probe(0, 10, 60))
    network.sleep(5)
    tracker.publish_due(network.time)
    network._outcome = lambda probe: replace(late, path=probe.path)
    assert late.time < tracker.cadence.closed == tracker.step()[0].time


def test_a_bigger_mesh_publishes_the_spare_rate_less_often():
    tracker, sink = quick_tracker(FakeNetwork(synthetic_mesh(30)), epsilon="auto", grid_size=100)
    tracker.run(duration=20)
    assert sink.frame("estimates").seq.nunique() == 5


def test_traits_and_notes_reach_the_rows_and_the_snapshot():
    network = FakeNetwork(star("ab"))
    network.notes = lambda: ["Deploy again."]
    tracker, sink = quick_tracker(network, epsilon="auto", budget="1%")
    tracker.sampler.notes = lambda: ["Raise the budget."]
    assert tracker.snapshot().progress.budget == np.inf
    known = {"capacity": 300, "loss": 0.01, "verified_bytes": 5e6, "bucket_bytes": 1e6}
    traits = traits_of(2, **{name: [value, 100] for name, value in known.items()})
    tracker.estimators["quick"].traits = lambda paths, time: traits
    tracker.run(1)
    assert sink.frame("estimates").iloc[0][list(known)].to_dict() == known
    snapshot = tracker.snapshot()
    assert (snapshot.progress.budget, snapshot.progress.budget_share) == (4, 0.01)
    assert snapshot.notes == ("Deploy again.", "Raise the budget.")


def test_snapshots_of_many_paths_are_renewed_piece_by_piece_and_never_look_fresher(monkeypatch):
    for module in (answers, publishing):
        monkeypatch.setattr(module, "PIECE", 4)
    network, shown = FakeNetwork(), []
    tracker, _ = quick_tracker(network)

    def show():
        network.sleep(1)
        tracker._next_snapshot, tracker.watchers = 0, [shown.append]
        tracker.show()
        tracker.watchers = []
        return shown[-1]

    show()
    tracker.sampler.wanted = lambda paths, time: paths == 11
    tracker.run(1)
    tracker.estimators["quick"].sums[:] = 49
    assert np.flatnonzero(show().estimates.median == 50).tolist() == [0, 1, 2, 3, 11]
    tracker.evidence.crossed[:] = network.time
    change_hosts(network, "abcde")
    tracker._follow_routes()
    assert np.flatnonzero(~np.isnan(show().informed)).tolist() == [4, 5, 6, 7, 11]
    last, whole = [show() for _ in range(5)][-1], tracker.snapshot()
    assert (last.estimates.median == whole.estimates.median).all()
    assert np.array_equal(last.informed, whole.informed, equal_nan=True)
    assert np.array_equal(last.success, whole.success)


def test_a_large_mesh_stores_its_links_and_only_the_pairs_that_were_probed():
    topology = synthetic_mesh(320)
    assert len(topology.paths) > model.LARGE_MESH
    network = load_scenario("jumps", topology).network(Settings(), 0, 0)
    tracker, sink = quick_tracker(network)
    tracker.run(60)
    tracker.finish()
    rows, probes = sink.frame("estimates").query("seq == 60"), sink.frame("probes")
    assert {*zip(rows.src, rows.dst, strict=True)} == {*zip(probes.src, probes.dst, strict=True)}
    links = sink.frame("link_estimates")
    assert links.query("seq == 60").link.tolist() == list(topology.links)
    assert links.seq.nunique() < 5
    assert set(sink.frame("truth").groupby("seq").size()) == {1000}
    snapshot = tracker.snapshot()
    assert len(snapshot.held) == len(snapshot.measured) == len(rows)
    assert "padded_links" not in vars(topology)
