"""The main job on idle links of 20, 50 and 80 Mbit/s, with control on a separate network."""

import json

import pandas as pd
import pytest

from pab_analysis import online_table
from pabtool import Run, Settings, connect
from pabtool.deployment.locate import load_deployment
from pabtool.topology.files import load_topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.lab.flows import send_flow
from tests.lab.support import (
    deployed,
    measured_truth,
    network_of,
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


@pytest.fixture
def restored(lab):
    """Puts the uplinks back as they were."""
    before = lab.spec
    yield
    for router in before.neighbours("core"):
        lab.set_link(router, "core", **vars(before.shape(router, "core")))


@pytest.fixture(scope="module")
def truth(lab):
    return lab.call(measured_truth, lab)


@pytest.fixture(scope="module")
def experiment(lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment") / "run"
    size = ["--repeats", 2, "--measurements", 30, "--set", "test-train.paths=1"]
    pabtool(lab, "experiment", "-e", "bp-grid,bp-pf", *size, "--set", "budget=100", "-o", folder)
    return Run(folder)


def test_the_traced_topology_is_the_wiring(lab):
    topology, wiring = load_topology(load_deployment(lab.inventory).topology_file), lab.wiring
    assert len(topology.paths) == 12
    assert all(list(path.hops) == wiring.hops(path.src, path.dst) for path in topology.paths)
    assert sharing(topology) == wiring.sharing()


def test_trains_find_what_the_fluid_model_predicts(truth):
    assert set(truth["fluid"].round()) == {25, 55, 85}
    assert list(truth["truth"]) == pytest.approx(list(truth["fluid"]), rel=0.15)


def test_bp_pf_is_within_8_mbit_also_on_a_path_that_it_never_probes(lab, truth):
    unprobed, settings = ("h1", "h2"), Settings(budget=100)
    runs = [lab.call(track_unprobed, lab, settings, "bp-pf", unprobed, seed) for seed in range(2)]
    errors = sum((medians - truth["truth"]).abs() for medians in runs) / len(runs)
    assert errors.mean() < 8
    assert errors[unprobed] < 8


def test_probe_answers_for_one_path(lab):
    answer = json.loads(pabtool(lab, "probe", "h1", "h2", "--json").stdout)
    assert answer["median"] == pytest.approx(20, rel=0.05)


def test_steady_flows_at_the_safe_rate_get_through(lab, restored, tmp_path):
    lab.set_link("r4", "core", cross=45, delay=10, loss=0.01)
    pabtool(lab, "track", "--duration", 5, "--set", "budget=50", "-o", tmp_path / "run")
    spec, found = lab.spec, {(e.src, e.dst): e for e in connect(tmp_path / "run").estimates()}
    for pair, estimate in found.items():
        assert estimate.median == pytest.approx(spec.spare(*pair), rel=0.15), pair
    for pair, loss in [(("h1", "h2"), 0), (("h3", "h1"), 0), (("h4", "h1"), 0.01)]:
        assert found[pair].safe_rate > 0.6 * spec.spare(*pair)
        assert send_flow(lab, *pair, found[pair].safe_rate, 0.8).got_through(loss), pair
    # The same check fails for a rate that is not safe.
    assert not send_flow(lab, "h1", "h2", 1.1 * 20, 0.8).got_through()


def test_a_halved_link_is_followed_within_five_probes(lab, restored):
    # The test counts probes, and need not wait for the pauses between them.
    unpaced = {"information": {"pace": False}}
    plan = Plan(Settings(epsilon="auto", budget=100, link_share=0.5, plugins=unpaced))

    def follow():
        with network_of(lab, plan.settings) as network:
            tracker, path = Tracker(network, plan), network.topology.index("h3", "h1")
            tracker.excluded[:] = True
            tracker.excluded[path] = False
            tracker.run(10)
            before = tracker.estimate().median[path]
            lab.set_link("r3", "core", rate=40)
            tracker.run(tracker.seq + 5)
            return before, tracker.estimate().median[path], tracker.estimate().safe_rate[path]

    before, after, safe_rate = lab.call(follow)
    assert (before, after) == pytest.approx((80, 40), rel=0.1)
    assert safe_rate <= 1.02 * 40


def test_an_experiment_gives_the_online_table(experiment, truth):
    table = online_table(experiment).set_index(["estimator", "selector"])
    assert len(table) == 8
    assert table["tests"].between(1, 6).all()
    # Trains pass below the truth and fail above it, and the estimates end up near it.
    trials = experiment.table("trials").join(truth, on=["src", "dst"])
    clear = trials[(trials["estimate"] / trials["fluid"] - 1).abs() > 0.1]
    assert (clear["z"] == (clear["estimate"] < clear["fluid"])).mean() >= 0.8
    last = experiment.table("estimates").query("estimator == 'bp-grid' and seq == 30")
    last = last.join(truth, on=["src", "dst"])
    errors = (last["median"] / last["fluid"] - 1).abs().groupby(last["fluid"]).median()
    assert len(errors) == 3 and errors.max() < 0.2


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
