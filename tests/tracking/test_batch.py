import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from pab_analysis.report import render
from pabtool import PabError, Run, Settings
from pabtool.plugin.registry import PluginFile
from pabtool.probing.chirp import schedule
from pabtool.probing.outcomes import measure
from pabtool.records import PacketTimes
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.batch import replay, replay_batch, run_batches, simulate, simulation_batch
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import track
from pabtool.tracking.workers import Workers
from tests.tracking.fakes import FakeNetwork, plugin_source, star

SCENARIO = load_scenario("paper", star())
PLAN = Plan(estimators=("bp-pf", "bb"), validators=("truth",), seed=3)


def assert_same_tables(one, other):
    names = [folder.name for folder in one.path.iterdir() if folder.is_dir()]
    assert "estimates" in names
    for name in names:
        assert_frame_equal(one.table(name), other.table(name), check_exact=True)


def estimates_of(run, name):
    return run.table("estimates").query("estimator == @name").reset_index(drop=True)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return simulate(SCENARIO, PLAN, tmp_path_factory.mktemp("runs") / "one", 2, 30)


def test_each_estimator_steers_its_own_log_and_the_truth_is_stored_once(simulated):
    assert simulated.logs() == [(0, "bp-pf"), (0, "bb"), (1, "bp-pf"), (1, "bb")]
    assert len(simulated.table("truth")) == 2 * 30 * 12
    assert simulated.snapshot().progress.clock == "simulated"


def test_local_processes_give_the_serial_result(simulated, tmp_path):
    assert_same_tables(simulated, simulate(SCENARIO, PLAN, tmp_path / "two", 2, 30, jobs=2))
    assert [file.name for file in tmp_path.iterdir()] == ["two"]


def test_adding_an_estimator_to_a_replay_does_not_change_another(simulated, tmp_path):
    plan = replace(PLAN, settings=simulated.settings)
    alone = replay(simulated.path, replace(plan, estimators=("bp-pf",)), tmp_path / "a")
    joined = replay(simulated.path, replace(plan, estimators=("bb-r", "bp-pf")), tmp_path / "b")
    assert_frame_equal(estimates_of(alone, "bp-pf"), estimates_of(joined, "bp-pf"))
    assert_frame_equal(estimates_of(alone, "bp-pf"), estimates_of(simulated, "bp-pf"))
    assert_frame_equal(joined.table("truth"), simulated.table("truth"))
    assert joined.manifest["steered_by"] == ["bp-pf"]


def test_a_replay_gets_no_credit_for_test_trains(tmp_path):
    plan = Plan(Settings(budget=1000), ("bp-pf",), ("test-train",))
    live = track(FakeNetwork(), plan, tmp_path / "live", measurements=10)
    assert len(live.table("trials"))
    with pytest.raises(PabError, match="sends trains"):
        replay(live.path, plan, tmp_path / "again")
    again = replay(live.path, replace(plan, validators=()), tmp_path / "again")
    assert again.table("trials").empty
    assert set(again.table("probes").kind) == {"chirp"}


class PacketNetwork(FakeNetwork):
    """Packets through a 40 Mbit/s FIFO link."""

    def _outcome(self, probe):
        sent, gap = schedule(probe, 15), probe.size * 8e-6 / 40
        steps = np.arange(probe.packets) * gap
        received = np.maximum.accumulate(sent - steps) + steps
        times = PacketTimes(sent, sent, received, np.zeros(probe.packets, bool))
        return measure(probe, times, Settings(), self.time)


def test_epsilon_and_window_can_change_on_replay(tmp_path):
    plan = Plan(Settings(budget=1000), ("bb",))
    live = track(PacketNetwork(), plan, tmp_path / "live", measurements=12)
    again = replay(
        live.path, replace(plan, settings=Settings(window=25, epsilon=1)), tmp_path / "a"
    )
    rows = again.table("observations")
    assert (rows.groupby("seq").size() == 50).all()
    assert rows.z.equals(rows.rate_out >= rows.rate_in - 1)
    assert not rows.z.equals(rows.rate_out >= rows.rate_in - 5)
    assert rows.rate_out.max() == pytest.approx(40)


def test_rescoring_without_the_data_for_it_is_refused_before_any_output(simulated, tmp_path):
    for change, message in [
        ({"window": 20}, "no packet times"),
        ({"epsilon": 2}, "no output rates"),
    ]:
        with pytest.raises(PabError, match=message):
            replay(simulated.path, Plan(Settings(**change), ("bb",)), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_foreign_log_is_read_with_the_window_and_epsilon_given(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("seq,time,src,dst,rate_in,rate_out\n1,0,a,b,20.1,18.1\n1,0,a,b,30,27\n")
    run = replay(log, Plan(Settings(window=10, epsilon=2), ("bb",)), tmp_path / "out")
    assert run.table("observations")[["window", "z"]].values.tolist() == [[10, True], [10, False]]


def test_the_default_estimator_reads_a_foreign_log_of_coarse_rate_steps(tmp_path):
    rows = [f"{n},{n},a,b,{rate},{min(rate, 65)}" for n in range(20) for rate in (20, 40, 60, 80)]
    (tmp_path / "log.csv").write_text("\n".join(["seq,time,src,dst,rate_in,rate_out", *rows]))
    last = replay(tmp_path / "log.csv", Plan(), tmp_path / "out").table("estimates").iloc[-1]
    assert 60 <= last.safe_rate <= 70


def test_a_report_says_when_the_truth_is_of_another_definition(simulated, tmp_path):
    plan = replace(PLAN, estimators=("bb",), settings=simulated.settings)
    assert "still the PAB" not in render([replay(simulated.path, plan, tmp_path / "same")])
    plan = replace(plan, settings=plan.settings.model_copy(update={"gamma": 0.95}))
    once = replay(simulated.path, plan, tmp_path / "once")
    for run in (once, replay(once.path, plan, tmp_path / "twice")):
        assert "still the PAB for gamma = 0.8," in render([run])


def test_scratch_files_stay_inside_an_output_folder_that_exists(tmp_path):
    # It may be a mounted disk, or the only folder that the user can write to.
    folder, beside = tmp_path / "out", set()
    folder.mkdir()
    workers = Workers(2, progress=lambda *_: beside.update(tmp_path.iterdir()))
    run_batches([simulation_batch(SCENARIO, PLAN, 1, 5)], folder, workers)
    assert beside == {folder}
    assert "not finished" not in render([folder])


def test_an_error_in_a_worker_names_the_plugin(tmp_path):
    file = PluginFile("mine.py", plugin_source("mine", update="1 / 0"))
    plan = Plan(estimators=("mine",), plugin_files=(file,))
    with pytest.raises(PabError, match=r"'mine' failed: ZeroDivisionError.*mine\.py, line"):
        simulate(SCENARIO, plan, tmp_path / "run", 2, 10, jobs=2)


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler on loopback, and two worker processes that start in folders of their own."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with distributed.LocalCluster(**options) as cluster, ExitStack() as stack:
        for name in ("w1", "w2"):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address]
            command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
            worker = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        with distributed.Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield cluster.scheduler_address


def test_a_sweep_and_a_replay_on_dask_equal_the_serial_ones(scheduler, tmp_path, monkeypatch):
    # Relative names mean nothing to the workers, so what they need must be sent to them.
    monkeypatch.chdir(tmp_path)
    file = PluginFile("mine.py", plugin_source("mine"))
    plan = replace(PLAN, estimators=("bp-pf", "mine"), plugin_files=(file,))
    sweep = [
        replace(
            simulation_batch(SCENARIO, replace(plan, settings=Settings(eta=eta)), 2, 20),
            sweep={"eta": str(eta)},
        )
        for eta in (0.8, 0.95)
    ]
    here = run_batches(sweep, Path("here"), Workers(1))
    there = run_batches(sweep, Path("there"), Workers(scheduler=scheduler))
    assert [folder.name for folder in there] == ["eta=0.8", "eta=0.95"]
    source = Run(here[0])
    here += run_batches([replay_batch(source, plan)], Path("r1"), Workers(1), source)
    there += run_batches([replay_batch(source, plan)], Path("r2"), Workers(1, scheduler), source)
    for one, other in zip(here, there, strict=True):
        assert_same_tables(Run(one), Run(other))
