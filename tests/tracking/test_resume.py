"""Going on with a run: checkpoints, routes, hosts that came and went, and rows that are gone."""

import shutil
from dataclasses import replace

import pytest
from pandas.testing import assert_frame_equal

from pabtool import PabError, Run, Settings, Topology
from pabtool.plugin.registry import PluginFile
from pabtool.records import Echo
from pabtool.store import parts
from pabtool.store.writer import RunWriter
from pabtool.topology.membership import continued
from pabtool.tracking import keeper, resume
from pabtool.tracking.batch import replay
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import Controls, track
from tests.tracking.fakes import FakeNetwork, star

PLAN = Plan(Settings(budget=1000, sampler="round-robin"), ("bp-pf",))
RESUME = Controls(resume=True)
MONITOR = Controls("monitor", resume=True, lasting=True)

# Its estimate is the number of measurements that it has seen, so it shows one missed or doubled.
COUNTER = '''
import numpy as np
from pabtool import Estimator, Probe, Sampler, hookimpl

class Counter(Estimator):
    """Counts."""
    name, default_sampler, seen = "counter", "first", 0

    def update(self, measurement):
        self.seen += 1

    def beliefs(self, paths, time):
        return np.eye(len(self.rates))[np.full(len(paths), self.seen - 1)]

    def checkpoint(self):
        return {"seen": np.array(self.seen)}

    def restore(self, checkpoint):
        self.seen = int(checkpoint["seen"])

class First(Sampler):
    """Takes the first path."""
    name = "first"

    def choose(self, estimator, allowed, time):
        return Probe(int(allowed.argmax()), 10, 60)

    def checkpoint(self):
        return {}

    def restore(self, checkpoint):
        pass

@hookimpl
def pabtool_estimators():
    return [Counter]

@hookimpl
def pabtool_samplers():
    return [First]
'''


def at(time, topology=None):
    network = FakeNetwork(topology)
    network.time = time
    return network


def counting(folder, source=COUNTER):
    (file := folder / "counter.py").write_text(source)
    return Plan(Settings(budget=1000), ("counter",), plugin_files=(PluginFile.read(file),))


def counted(run):
    return run.snapshot().estimates.median[0]


def assert_replays(run, plan, folder):
    again = replay(run.path, plan, folder)
    assert_frame_equal(run.table("estimates"), again.table("estimates"), check_exact=True)


@pytest.fixture
def checkpointed(tmp_path, monkeypatch):
    """Checkpoints after 30 and 40 measurements. Without one, only the last 15 are learned again."""
    monkeypatch.setattr(resume, "RELEARNED", 15)
    plan, folder = counting(tmp_path), tmp_path / "run"
    track(at(1000), plan, folder, measurements=30)
    track(at(2000), plan, folder, measurements=40, controls=RESUME)
    return plan, folder


@pytest.mark.parametrize(
    ("damaged", "seen"),
    [([], 50), (["checkpoint.npz"], 50), (["checkpoint.npz", "checkpoint-previous.npz"], 25)],
)
def test_a_resume_takes_the_newest_whole_checkpoint_and_what_came_after(
    checkpointed, damaged, seen
):
    plan, folder = checkpointed
    for name in damaged:
        (folder / name).write_bytes((folder / name).read_bytes()[:-100])
    run = track(at(3000), plan, folder, measurements=50, controls=RESUME)
    assert counted(run) == seen
    assert run.snapshot().progress.probe_bytes == 50 * 75_000


def test_a_checkpoint_that_a_changed_plugin_cannot_read_is_passed_over(checkpointed, tmp_path):
    plan = counting(tmp_path, COUNTER.replace('checkpoint["seen"]', 'checkpoint["other"]'))
    assert counted(track(at(3000), plan, checkpointed[1], measurements=50, controls=RESUME)) == 25


def test_checkpoints_are_taken_while_the_run_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "CHECKPOINT_SECONDS", 0)

    class Crashing(FakeNetwork):
        def measure_many(self, probes):
            if len(self.batches) == 20:
                raise RuntimeError
            return super().measure_many(probes)

    with pytest.raises(RuntimeError):
        track(Crashing(), plan := counting(tmp_path), tmp_path / "run")
    assert (tmp_path / "run" / "checkpoint.npz").exists()
    assert counted(track(at(2000), plan, tmp_path / "run", 1, 30, controls=RESUME)) == 30


def test_a_resume_reads_only_the_end_of_each_table(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    plan, folder = counting(tmp_path), tmp_path / "run"
    for n in range(1, 7):
        track(at(n * 1000), plan, folder, measurements=n * 10, controls=Controls(resume=n > 1))
    for table in ("observations", "probes", "estimates"):
        parts.list_parts(folder / table)[1].write_bytes(b"not parquet")
    assert counted(track(at(7000), plan, folder, measurements=70, controls=RESUME)) == 70


def test_echoes_that_the_checkpoint_knows_of_are_not_learned_twice(tmp_path, monkeypatch):
    class Echoing(FakeNetwork):
        def echoes(self):
            return [Echo(0, self.time, 8, 8, 0.01)]

        def start_echoes(self, paths):
            pass

    plan, learned = counting(tmp_path), []
    run = track(Echoing(), plan, tmp_path / "run", duration=1)
    rows = run.table("echoes")
    with RunWriter(run.path) as writer:
        for taken in (rows.taken.max(), 2000.0):
            writer.write("echoes", dict(rows.iloc[-1], seq=run.lengths[0, "counter"], taken=taken))
    monkeypatch.setattr(Tracker, "learn_echo", lambda _, echo: learned.append(echo))
    resume.resumed(lambda: Tracker(FakeNetwork(), plan), run)
    assert len(learned) == 1


def via(link):
    old = [(p.src, p.dst, p.links) for p in star().paths]
    return Topology.of([("a", "b", ["a-up", link, "b-down"]), *old[1:]])


class Changing(FakeNetwork):
    """Moves to `later` after ten probes."""

    def __init__(self, first, later):
        super().__init__(first)
        self.later = later

    def measure_many(self, probes):
        if len(self.batches) == 10:
            self.next_topology = continued(self.topology, self.later)
        return super().measure_many(probes)


@pytest.mark.parametrize(("deployed", "link", "changes"), [(star(), "x", 1), (via("y"), "y", 2)])
def test_a_resume_keeps_the_latest_routes_unless_a_deploy_traced_since(
    tmp_path, deployed, link, changes
):
    track(Changing(star(), via("x")), PLAN, tmp_path / "run", measurements=20)
    run = track(network := at(2000, deployed), PLAN, tmp_path / "run", 1, 30, controls=RESUME)
    assert run.snapshot().topology.paths[0].links == ("a-up", link, "b-down")
    assert run.table("events").kind.tolist().count("route_change") == changes
    assert network.retraces == 1


def test_hosts_come_and_go_while_it_runs_and_while_it_is_stopped(tmp_path):
    folder = tmp_path / "run"
    track(Changing(star("abc"), star("abd")), PLAN, folder, measurements=40)
    run = track(at(2000, star("eca")), PLAN, folder, measurements=70, controls=MONITOR)
    rows = run.table("observations")
    assert set(rows.query("20 < seq <= 40").src) == set("abd")
    assert set(rows.query("seq > 40").src) == set("ace")
    assert set(run.table("estimates").query("seq == 70").src) == set("ace")
    assert run.manifest["hosts"] == list("abcde")
    assert run.latest_topology == run.snapshot().topology
    assert_replays(run, PLAN, tmp_path / "again")


def test_a_monitor_waits_for_a_network_that_is_not_up_yet(tmp_path):
    class Late(FakeNetwork):
        def measure_many(self, probes):
            self.dead_hosts = set("abcd") if self.time < 1400 else set()
            return super().measure_many(probes)

    run = track(Late(), PLAN, tmp_path, measurements=5, controls=Controls(lasting=True))
    assert run.table("observations").time.min() > 1400


def test_time_goes_on_although_the_clock_was_set_back(tmp_path):
    track(at(5000), PLAN, tmp_path, measurements=10)
    run = track(at(1000), PLAN, tmp_path, measurements=20, controls=RESUME)
    later = run.table("probes").time[10:].tolist()
    assert later == pytest.approx(
        [5000.45 + n * FakeNetwork.PROBE_SECONDS for n in range(10)], abs=1e-6
    )


def test_a_crash_between_two_tables_leaves_a_log_that_replays(tmp_path):
    folder, kept = tmp_path / "run", tmp_path / "kept"
    shutil.copytree(track(at(1000, star("ab")), PLAN, folder, measurements=10).path, kept)
    track(Changing(star("ab"), star("abc")), PLAN, folder, measurements=30, controls=MONITOR)
    shutil.copytree(folder / "events", kept / "events", dirs_exist_ok=True)
    run = track(at(3000, star("abc")), PLAN, kept, measurements=40, controls=MONITOR)
    assert "c" in set(run.table("observations").src)
    again = replay(kept, PLAN, tmp_path / "again")
    assert again.table("observations").equals(run.table("observations"))


def test_keep_may_be_set_on_resuming_and_a_replay_says_what_is_missing(tmp_path):
    folder = tmp_path / "run"
    track(Changing(star("ab"), star("abc")), PLAN, folder, measurements=30)
    plan = replace(PLAN, settings=Settings(budget=1000, sampler="round-robin", keep="1h"))
    run = track(at(10_000, star("abc")), plan, folder, measurements=50, controls=MONITOR)
    assert run.table("observations").seq.min() == 31
    again = replay(folder, plan, tmp_path / "again")
    assert "starts afresh" in again.manifest["notes"][0]
    assert again.table("estimates").query("seq == 50").shape[0] == 6


def test_a_folder_whose_writer_died_before_its_first_row_can_be_used(tmp_path):
    RunWriter(tmp_path).close()
    assert track(FakeNetwork(), PLAN, tmp_path, measurements=5).lengths == {(0, "bp-pf"): 5}
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(PabError, match="never overwritten"):
        track(FakeNetwork(), PLAN, tmp_path, measurements=5)
    with pytest.raises(PabError, match=r"has no manifest\.json"):
        Run(tmp_path)
