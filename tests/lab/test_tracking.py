"""The main job on idle links of 20, 50 and 80 Mbit/s, with control on a separate network."""

import json

import pandas as pd
import pytest

from pab_analysis import online_table
from pabtool import Run, Settings
from pabtool.deployment.locate import load_deployment
from pabtool.topology.files import load_topology
from tests.lab.support import (
    deployed,
    measured_truth,
    pabtool,
    sharing,
    star,
    track_unprobed,
)

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with deployed(star(20, 50, 80, 80)) as lab:
        yield lab


@pytest.fixture(scope="module")
def truth(lab):
    return lab.call(measured_truth, lab)


@pytest.fixture(scope="module")
def experiment(lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment") / "run"
    size = ["--repeats", 2, "--measurements", 30, "--set", "test-train.paths=2"]
    pabtool(lab, "experiment", "-e", "bp-grid,bp-pf", *size, "--set", "budget=100", "-o", folder)
    return Run(folder)


def test_the_traced_topology_is_the_wiring(lab):
    topology, wiring = load_topology(load_deployment(lab.inventory).topology_file), lab.wiring
    assert len(topology.paths) == 12
    assert all(list(path.hops) == wiring.hops(path.src, path.dst) for path in topology.paths)
    assert sharing(topology) == wiring.sharing()


def test_a_second_deployment_changes_nothing(lab):
    assert pabtool(lab, "deploy").stderr.count("changed=0") == 4


def test_trains_find_what_the_fluid_model_predicts(truth):
    assert set(truth["fluid"].round()) == {25, 55, 85}
    assert list(truth["truth"]) == pytest.approx(list(truth["fluid"]), rel=0.15)


def test_bp_pf_is_within_8_mbit_also_on_a_path_that_it_never_probes(lab, truth):
    unprobed, settings = ("h1", "h2"), Settings(budget=40)
    runs = [lab.call(track_unprobed, lab, settings, "bp-pf", unprobed, seed) for seed in range(3)]
    errors = sum((medians - truth["truth"]).abs() for medians in runs) / len(runs)
    assert errors.mean() < 8
    assert errors[unprobed] < 8


def test_probe_answers_for_one_path(lab):
    answer = json.loads(pabtool(lab, "probe", "h2", "h1", "--set", "budget=20", "--json").stdout)
    assert answer["median"] == pytest.approx(55, abs=10)


def test_an_experiment_gives_the_online_table(experiment):
    table = online_table(experiment).set_index(["estimator", "selector"])
    assert len(table) == 8
    assert table["tests"].between(1, 12).all()
    assert table.loc[("bp-grid", "lower"), "success"] >= 0.5


def test_a_replay_reproduces_the_live_estimates_exactly(lab, experiment, tmp_path):
    pabtool(lab, "replay", experiment.path, "-o", tmp_path / "replay")
    live, replayed = (
        run.table("estimates").sort_values(["repeat", "estimator", "seq", "src", "dst"])
        for run in (experiment, Run(tmp_path / "replay"))
    )
    assert len(live) == 2 * 2 * 3 * 12
    pd.testing.assert_frame_equal(
        live.reset_index(drop=True), replayed.reset_index(drop=True), check_exact=True
    )
