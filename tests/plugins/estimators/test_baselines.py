"""The paper's three estimators, and the per-path one."""

from dataclasses import replace

import numpy as np
import pytest

from pabtool import Probe, Settings, Topology
from pabtool.plugin.registry import Registry
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.inference.models import chirp

SHARING = ["bp-pf", "bb", "bb-r"]
ALL = [*SHARING, "kalman"]
LINE = Topology.of([("a", "b", "x"), ("b", "c", "y"), ("a", "c", "xy")])
PATHS = np.arange(3)
REGISTRY = Registry()


def fed(name, log, topology=LINE, **settings):
    estimator = REGISTRY.estimator(name, topology, Settings(**settings))
    for measurement in log:
        estimator.update(measurement)
    return estimator


def medians(estimator):
    return estimator.estimate(PATHS, 0.0).median


@pytest.mark.parametrize("name", SHARING)
def test_a_path_never_probed_is_known_through_its_links(name):
    estimator = fed(name, [chirp(0, 70), chirp(1, 30)] * 15)
    assert medians(estimator) == pytest.approx([70, 30, 30], abs=2)
    assert estimator.link_beliefs(0.0) @ estimator.rates == pytest.approx([70, 30], abs=2)


@pytest.mark.parametrize("name", SHARING)
def test_links_start_uniform_over_a_wide_range_too(name):
    estimator = fed(name, [], max_rate=10_000)
    assert estimator.link_beliefs(0.0) @ estimator.rates == pytest.approx(5000, rel=0.15)


def test_kalman_learns_each_path_alone_and_forgets_with_time():
    kalman = fed("kalman", [chirp(0, 70), chirp(1, 30)] * 3)
    assert medians(kalman)[:2] == pytest.approx([70, 30], abs=2)
    assert kalman.beliefs(PATHS, 0.0)[2] == pytest.approx(0.01)
    now, later = (kalman.estimate(PATHS[:1], time) for time in (0.0, 100.0))
    assert later.upper - later.lower > 3 * (now.upper - now.lower)


def test_after_a_change_bb_averages_and_the_others_follow():
    log = [chirp(0, 40 if i < 50 else 60, time=2.0 * i) for i in range(100)]
    found = {name: fed(name, log).estimate(PATHS, 200.0).median[0] for name in ALL}
    assert found == pytest.approx({"bb": 50, "bb-r": 60, "bp-pf": 60, "kalman": 60}, abs=2)


def test_bb_r_knows_exactly_the_last_slice_at_its_end():
    log = [chirp(i % 3, 20 + 3 * i) for i in range(12)]
    restarted, last_only = fed("bb-r", log, slice_length=4), fed("bb", log[-4:])
    assert (restarted.beliefs(PATHS, 0.0) == last_only.beliefs(PATHS, 0.0)).all()


@pytest.mark.parametrize("name", ALL)
def test_reading_changes_no_later_answer(name):
    log = [chirp(i % 3, 20 + i, time=i) for i in range(25)]
    watched = fed(name, [])
    for measurement in log:
        watched.update(measurement)
        watched.estimate(PATHS, 1000.0)
        watched.beliefs(PATHS[::-1], measurement.time)[:] = 0
    assert (watched.beliefs(PATHS, 30.0) == fed(name, log).beliefs(PATHS, 30.0)).all()


@pytest.mark.parametrize("name", SHARING)
def test_a_route_change_keeps_the_beliefs_of_unchanged_links(name):
    estimator = fed(name, [chirp(0, 70), chirp(1, 30)] * 2)
    # b to c leaves y, which was known through it alone, for a new link.
    assert estimator.reroute(Topology.of([("a", "b", "x"), ("b", "c", "n"), ("a", "c", "xy")]))
    assert estimator.link_beliefs(0.0) @ estimator.rates == pytest.approx([70, 50.5, 30], abs=2)
    for _ in range(8 if name == "bp-pf" else 2):
        estimator.update(chirp(1, 90))
    assert medians(estimator) == pytest.approx([70, 90, 30], abs=3)


@pytest.mark.parametrize("name", SHARING)
def test_links_that_merge_keep_their_minimum(name):
    estimator = fed(name, [chirp(0, 70), chirp(1, 30)] * 2)
    merged = Topology.of([("a", "b", "m"), ("b", "c", "n"), ("a", "c", "o")])
    estimator.reroute(replace(merged, members={"o": ("x", "y")}))
    assert medians(estimator)[2] == pytest.approx(30, abs=2)


def test_kalman_forgets_only_a_path_that_moved():
    kalman = fed("kalman", [chirp(0, 70), chirp(1, 30)])
    assert kalman.reroute(Topology.of([("a", "b", "x"), ("b", "c", "n"), ("a", "c", "xy")]))
    assert medians(kalman)[0] == pytest.approx(70, abs=2)
    assert kalman.beliefs(PATHS, 0.0)[1] == pytest.approx(0.01)


@pytest.mark.parametrize("name", ALL)
def test_ten_thousand_steps_with_contradictions_stay_stable(name):
    scenario = load_scenario("jumps", LINE)
    settings = scenario.adjust(Settings(grid_size=25))
    network, estimator = scenario.network(settings, 0, 0), REGISTRY.estimator(name, LINE, settings)
    errors = []
    for step in range(10_000):
        measurement = network.measure(Probe(step % 2, 1, 100, packets=45))
        if step % 1000 == 500:
            measurement = replace(measurement, path=2, z=~measurement.z)
        estimator.update(measurement)
        if step % 100 == 99:
            beliefs = estimator.beliefs(PATHS, network.now())
            assert (beliefs >= 0).all()
            assert beliefs.sum(axis=1) == pytest.approx(1)
            errors.append(abs(beliefs @ estimator.rates - network.truth())[:2].mean())
    assert name == "bb" or np.median(errors[50:]) < 5


def test_bp_pf_tracks_the_papers_scenario_better_than_the_block_estimators():
    scenario, errors = load_scenario("paper"), {}
    settings = scenario.adjust(Settings())
    for name in SHARING:
        network = scenario.network(settings, 0, 0)
        tracker, errors[name] = Tracker(network, Plan(settings, (name,))), 0.0
        for seq in range(200, 601, 20):
            tracker.run(measurements=seq)
            errors[name] += abs(tracker.estimate().median - network.truth()).mean()
    assert errors["bp-pf"] < 0.8 * min(errors["bb"], errors["bb-r"])
