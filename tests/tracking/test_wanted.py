"""A pair that is asked about, and is in doubt, gets a probe of its own."""

import shutil
from contextlib import nullcontext

import numpy as np
import pytest

from pabtool import Settings, connect
from pabtool.store.asked import ASKED_FILE, leave_asked, take_asked
from pabtool.store.lasting import LastingWriter
from pabtool.tracking.keeper import Keeper
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import Controls, track
from pabtool.tracking.wanted import WANTED_SECONDS
from tests.topology.test_zones import sampled
from tests.tracking.fakes import FakeNetwork, quick_tracker


def probed(network):
    return [probe.path for _, probes in network.batches for probe in probes]


@pytest.fixture
def live(tmp_path):
    """A run on 870 pairs, most of them untraced; `turn` lets it see to its folder."""
    network, plan = FakeNetwork(sampled()), Plan(Settings(budget=1000))
    manifest = plan.manifest(network.topology, command="track", clock="live")
    with LastingWriter.create(tmp_path / "run", network.topology, manifest) as writer:
        tracker = Tracker(network, plan, writer)
        keeper = Keeper(tracker, writer, dict)

        def turn():
            keeper(snapshot := tracker.snapshot())
            writer.save_snapshot(snapshot)
            writer.flush()

        tracker.run(3)
        turn()
        yield tracker, connect(writer.path), turn


def test_an_untraced_pair_is_probed_next_once_it_is_asked_for(live):
    tracker, mesh, turn = live
    topology = tracker.topology
    for path in np.flatnonzero(~topology.traced(np.arange(len(topology.paths))))[[7, 300]]:
        mesh.estimate(topology.paths[path].src, topology.paths[path].dst)
        turn()
        tracker.run(tracker.seq + 2)
        assert probed(tracker.network)[-2] == path


def test_questions_get_every_other_probe_and_one_a_minute_for_a_pair():
    network = FakeNetwork(sampled())
    tracker, _ = quick_tracker(network, budget=1000)
    for _ in range(2):
        tracker.wanted.add(range(10), network.now())
        tracker.run(tracker.seq + 20)
    assert sorted(probed(network)[:20:2]) == list(range(10))
    assert sum(path < 10 for path in probed(network)) <= 12
    network.sleep(WANTED_SECONDS)
    tracker.wanted.add([3], network.now())
    tracker.run(tracker.seq + 1)
    assert probed(network)[-1] == 3


def test_an_excluded_or_unknown_path_is_not_probed_for_the_asking():
    tracker, _ = quick_tracker(network := FakeNetwork(), budget=1000)
    tracker.excluded[5] = True
    tracker.wanted.add([5, 10**9], network.now())
    tracker.run(30)
    assert len(probed(network)) == 30 and 5 not in probed(network)


@pytest.mark.parametrize(("validators", "listens"), [((), True), (("holdout",), False)])
def test_an_experiment_takes_no_questions_and_no_run_leaves_the_file(tmp_path, validators, listens):
    run, seen = tmp_path / "run", []

    def watch(tracker):
        tracker.watchers.append(lambda _: seen.append((run / ASKED_FILE).exists()))
        return nullcontext()

    plan = Plan(Settings(budget=1000), validators=validators)
    track(FakeNetwork(), plan, run, measurements=3, controls=Controls(around_repeat=watch))
    assert seen[0] == listens and not (run / ASKED_FILE).exists()


def test_the_file_is_made_by_the_tracker_alone_and_stays_small(tmp_path):
    leave_asked(tmp_path, 1)
    assert not list(tmp_path.iterdir()) and take_asked(tmp_path) == []
    for path in range(5000):
        leave_asked(tmp_path, path)
    assert (tmp_path / ASKED_FILE).stat().st_size < 1000
    assert take_asked(tmp_path)[:3] == [0, 1, 2] and take_asked(tmp_path) == []
    (tmp_path / ASKED_FILE).write_bytes(b"\xff\n-1\n4\n\n56")
    assert take_asked(tmp_path) == [4]
    shutil.rmtree(tmp_path)
    assert take_asked(tmp_path) == []
