import pytest
from pandas.testing import assert_frame_equal

from pabtool import PabError, Settings, Topology
from pabtool.tracking.batch import replay
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import Controls, track
from tests.tracking.fakes import FakeNetwork, star

PLAN = Plan(Settings(budget=1000), ("bp-grid", "bp-pf"), seed=7)
RESUME = Controls(resume=True)


def later(topology=None):
    network = FakeNetwork(topology)
    network.time += 500
    return network


class Eventful(FakeNetwork):
    """Loses a host, changes a route, and gets the host back."""

    def measure_many(self, probes):
        count = len(self.batches)
        self.dead_hosts = {"f"} if 8 <= count < 25 else set()
        if count == 15:
            old = [(p.src, p.dst, p.links) for p in self.topology.paths]
            self.next_topology = Topology.of([("a", "b", ["a-up", "x", "b-down"]), *old[1:]])
        return super().measure_many(probes)


def test_replay_reproduces_a_concurrent_run_with_faults_and_a_route_change(tmp_path):
    network = Eventful(star("abcdef"), {"c-up": 20}, max_concurrent=8)
    live = track(network, PLAN, tmp_path / "live", repeats=2, measurements=135)
    assert {"route_change", "unreachable", "reachable"} <= set(live.table("events").kind)
    assert not live.table("estimates").reachable.all()
    again = replay(live.path, PLAN, tmp_path / "again")
    for table in ("estimates", "observations", "events"):
        key = ["repeat", "seq", "estimator"] if table == "estimates" else ["repeat", "seq"]
        both = [r.table(table).sort_values(key, kind="stable") for r in (live, again)]
        assert_frame_equal(*(frame.reset_index(drop=True) for frame in both), check_exact=True)


def test_an_existing_run_is_never_overwritten(tmp_path):
    run = track(FakeNetwork(), PLAN, tmp_path / "run", measurements=10)
    with pytest.raises(PabError, match=r"never overwritten.*--resume"):
        track(FakeNetwork(), PLAN, run.path, measurements=20)
    assert run.table("observations").seq.max() == 10


def test_track_does_not_take_over_an_experiment(tmp_path):
    track(FakeNetwork(), PLAN, tmp_path, measurements=5, controls=Controls("experiment"))
    with pytest.raises(PabError, match="pabtool experiment --resume"):
        track(later(), PLAN, tmp_path, duration=1, controls=RESUME)


def test_a_resumed_run_goes_on_from_its_last_measurement_and_still_replays(tmp_path):
    track(FakeNetwork(), PLAN, tmp_path / "run", measurements=30)
    run = track(later(), PLAN, tmp_path / "run", measurements=50, controls=RESUME)
    assert run.table("observations").seq.unique().tolist() == list(range(1, 51))
    assert run.table("events")[["kind", "seq"]].values.tolist() == [["resumed", 30]]
    assert run.snapshot().progress.probe_bytes == run.table("probes").bytes.sum()
    again = replay(run.path, PLAN, tmp_path / "again")
    both = [
        r.table("estimates").sort_values(["seq", "estimator"], kind="stable") for r in (run, again)
    ]
    assert_frame_equal(*(frame.reset_index(drop=True) for frame in both), check_exact=True)


def test_resuming_an_experiment_runs_the_repeats_that_are_left(tmp_path):
    track(FakeNetwork(), PLAN, tmp_path / "run", repeats=1, measurements=10)
    run = track(later(), PLAN, tmp_path / "run", repeats=3, measurements=10, controls=RESUME)
    assert run.lengths == {(repeat, "bp-grid"): 10 for repeat in range(3)}
    with pytest.raises(PabError, match="is complete"):
        track(later(), PLAN, run.path, repeats=3, measurements=10, controls=RESUME)


def test_resuming_after_nodes_came_and_went_keeps_the_runs_own_paths(tmp_path):
    plan = Plan(Settings(budget=1000, sampler="round-robin"), ("bp-pf",))
    track(FakeNetwork(star("abc")), plan, tmp_path / "run", measurements=10)
    run = track(later(star("xba")), plan, tmp_path / "run", measurements=60, controls=RESUME)
    new = run.table("observations").query("seq > 10")
    assert set(zip(new.src, new.dst, strict=True)) == {("a", "b"), ("b", "a")}
    assert run.snapshot().reachable.sum() == 2


def test_resuming_refuses_settings_that_would_change_the_meaning(tmp_path):
    track(FakeNetwork(), PLAN, tmp_path / "run", measurements=10)
    changed = Plan(Settings(epsilon=2), PLAN.estimators, seed=7)
    with pytest.raises(PabError, match=r"epsilon = 5\.0"):
        track(later(), changed, tmp_path / "run", measurements=20, controls=RESUME)
