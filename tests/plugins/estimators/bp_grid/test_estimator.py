from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pabtool import Probe, Settings, Topology
from pabtool.inference.likelihood import gamma_offset
from pabtool.lab.spec import Shape
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.plugins.rig import PAIR, STAR, Rig, star


def simulated(name, measurements, **options):
    scenario = load_scenario(name, Path("hosts-4"))
    offset = gamma_offset(0.8, options.get("alpha", -0.27))
    settings = Settings(offset=offset, plugins={"scenario": options})
    tracker = Tracker(scenario.network(settings, 0, 0), Plan(settings))
    tracker.run(measurements)
    return tracker.estimators["bp-grid"]


def test_learns_the_drift_and_the_jumps():
    # The paper's walk has a variance of 1 in each measurement, which takes 2 seconds.
    still, walking = simulated("static", 300), simulated("paper", 400)
    assert still.dynamics.drift < 0.02 and 0.25 < walking.dynamics.drift < 1
    jumping = simulated("static", 400, jump_probability=0.01)
    assert 0.002 < jumping.dynamics.jumps < 0.012 and still.dynamics.jumps < 0.0005


def test_learns_the_slope_and_the_correlation_of_windows():
    steep = simulated("static", 300, alpha=-0.8).outcomes
    assert 0.55 < steep.fit.values[0] < 1.1 and steep.run_length < 1.5
    assert 6 < simulated("static", 300, run_length=10).outcomes.run_length < 14


def test_the_unit_of_time_does_not_matter():
    slow, fast = (star(pace=pace).run(40).estimate() for pace in (256.0, 1 / 64))
    assert_array_equal(slow.median, fast.median)
    assert_array_equal(slow.upper, fast.upper)


@pytest.mark.parametrize("outcomes_only", [False, True])
def test_one_path_measured_again_and_again_converges(outcomes_only):
    rig = Rig({"second": Shape(40)}, PAIR, outcomes_only=outcomes_only).run(60)
    found = rig.estimate()
    assert abs(found.median[0] - 45) <= 1 and found.upper[0] - found.lower[0] < 8


def test_a_path_is_known_through_its_links():
    rig = star().run(40, allowed=range(1, 6))
    assert abs(rig.estimate().median[0] - rig.truth[0]) <= 2


def test_beliefs_widen_until_nothing_is_known():
    rig = star().run(40)
    widths = [(found.upper - found.lower).mean() for found in map(rig.estimate, (0, 60, 1e7))]
    assert widths[0] < 10 and widths[0] < widths[1] < widths[2] and widths[2] > 75


def test_cross_traffic_lowers_the_safe_rate_more_than_the_median():
    rig = Rig({"second": Shape(100, cross=50)}, PAIR).run(80)
    found = rig.estimate()
    assert found.median[0] == pytest.approx(rig.truth[0], rel=0.12)
    assert 0.75 * rig.truth[0] < found.safe_rate[0] < found.median[0]
    train = Probe(0, found.safe_rate[0], found.safe_rate[0], 500, kind="test")
    assert np.mean([rig.send(train).z[0] for _ in range(100)]) >= 0.8


@pytest.mark.parametrize("rate", [15, 60])
def test_a_halved_or_doubled_bottleneck_is_followed_within_three_probes(rate):
    rig = star().run(150)
    rig.shapes["a-up"] = Shape(rate)
    while sum(probe.path in (0, 1) for probe in rig.probes[150:]) < 3:
        rig.run(1)
    assert_allclose(rig.estimate().median[:2], rig.truth[:2], atol=4)
    # Links that shared the blame are cleared by probes on other paths.
    assert_allclose(rig.run(6).estimate().median, rig.truth, atol=4)


def test_one_freak_chirp_is_soon_forgotten():
    rig = star().run(100)
    chirp = rig.send(Probe(0, 30, 50))
    rig.estimator.update(replace(chirp, rate_out=chirp.rate_out / 3, z=chirp.z & False))
    assert_allclose(rig.run(3).estimate().median, rig.truth, atol=4)


@pytest.mark.parametrize(("policed", "flag"), [(False, "shaped"), (True, "policed")])
def test_trains_find_a_token_bucket_that_passes_every_chirp(policed, flag):
    rig = star()
    rig.shapes["b-up"] = Shape(30, burst=100_000, policed=policed)
    found = rig.run(120).estimate()
    assert_allclose(found.median, rig.truth, atol=4)
    rate = found.safe_rate[2]
    assert rig.send(Probe(2, rate, rate, 500, kind="test")).z[0]
    assert rig.estimator.flags() == {2: flag, 3: flag}
    link = rig.estimator.link_beliefs(rig.time)[STAR.links.index("b-up")]
    assert rig.estimator.rates[link.argmax()] == pytest.approx(rig.truth[2], abs=3)


def test_trains_correct_chirps_that_read_too_low():
    rig = Rig({"second": Shape(60)}, PAIR)
    for _ in range(40):
        rig.shapes["second"] = Shape(48)
        chirp = rig.send(Probe(0, 50, 90))
        rig.time += 1
        rig.estimator.update(chirp)
        if rig.time % 10 == 0:
            rig.shapes["second"] = Shape(60)
            rig.estimator.update(rig.send(Probe(0, 70, 70, 500, kind="calibration")))
    assert rig.estimate().median[0] == pytest.approx(65, abs=2)
    assert not rig.estimator.flags()


def test_a_jump_that_a_train_sees_first_leaves_no_bias():
    rig = Rig({"second": Shape(30)}, PAIR).run(60)
    rig.shapes["second"] = Shape(60)
    rig.estimator.update(rig.send(Probe(0, 37, 37, 500, kind="calibration")))
    assert rig.run(3).estimate().median[0] == pytest.approx(65, abs=3)


def test_a_train_just_above_a_senders_limit_does_not_lift_it():
    rig = Rig({}, PAIR, Settings(max_rate=1000)).run(5)
    for rig.sender_limit, rate in ((500, 900), (500, 900), (515, 530)):
        rig.estimator.update(rig.send(Probe(0, rate, rate, 500, kind="calibration")))
    found = rig.estimate()
    assert found.at_least[0] and found.lower[0] == pytest.approx(515)


def test_predicts_windows_that_pass_above_the_pab():
    rig = Rig({"second": Shape(50, burst=3200)}, PAIR).run(60)
    assert rig.estimate().median[0] == pytest.approx(rig.truth[0], abs=1.5)
    chirp = rig.log[-1]
    passing = rig.estimator.predict(0, chirp.rate_in, rig.time)
    assert passing.mean() == pytest.approx(chirp.z.mean(), abs=0.1)


@pytest.mark.parametrize("size", [1000, 1500])
def test_a_shallow_bucket_is_not_taken_for_cross_traffic(size):
    rig = Rig({"second": Shape(50, burst=3200)}, PAIR, Settings(packet_size=size)).run(10)
    medians = [rig.run(2).estimate().median[0] for _ in range(20)]
    assert np.mean(medians) == pytest.approx(rig.truth[0], abs=1)


def test_plain_links_are_not_flagged():
    assert not star().run(100).estimator.flags()


@pytest.mark.parametrize("outcomes_only", [False, True])
def test_a_path_above_the_range_is_only_bounded(outcomes_only):
    rig = Rig({"a-up": Shape(40), "b-up": Shape(130)}, outcomes_only=outcomes_only)
    rig.shapes["c-up"] = Shape(5000)
    assert rig.run(60).estimate().at_least.tolist() == [False] * 2 + [True] * 4


@pytest.mark.parametrize("mode", ["chirp", "train"])
def test_a_path_faster_than_its_sender_is_only_bounded(mode):
    settings = Settings(max_rate=1000, mode=mode)
    found = Rig({"a-up": Shape(40)}, settings=settings, sender_limit=300).run(100).estimate()
    assert found.at_least.tolist() == [False] * 2 + [True] * 4
    assert (found.lower[2:] > 240).all() and (found.lower <= 301).all()
    assert (found.safe_rate <= 301).all()


@pytest.mark.parametrize(
    ("rate", "values"),
    [
        (2, {"epsilon": "10%", "max_rate": 10, "min_rate": 0.1}),
        (3, {}),
        (500, {"max_rate": 1000}),
        (4000, {"max_rate": 10_000, "epsilon": "5%", "packet_size": 9000}),
        (40, {"mode": "train"}),
        (40, {"grid_size": 20, "window": 5, "chirp_packets": 12, "gamma": 0.95}),
        (40, {"grid_size": 400, "window": 1}),
    ],
)
def test_other_settings(rate, values):
    rig = Rig({"second": Shape(rate)}, PAIR, Settings(**values)).run(40)
    assert rig.estimate().median[0] == pytest.approx(rig.truth[0], rel=0.08)


def test_output_rates_that_no_queue_gives_are_ignored():
    rig, plain = star(outcomes_only=True), star(outcomes_only=True)
    for path in [*rig.paths] * 8:
        rig.time += 1
        chirp = rig.send(Probe(path, 10, 100))
        rig.estimator.update(replace(chirp, rate_out=chirp.rate_in - np.where(chirp.z, 1, 10)))
        plain.estimator.update(chirp)
    assert not rig.estimator.has_output_rates
    assert_allclose(rig.estimate().median, plain.estimate(rig.time).median, atol=2)


def test_a_measurement_of_very_many_windows():
    rig = Rig({"second": Shape(40)}, PAIR)
    rig.estimator.update(rig.send(Probe(0, 20, 80, 10_000)))
    assert rig.estimate().median[0] == pytest.approx(45, abs=2)


def test_reading_changes_nothing():
    rig = star()
    rig.shapes["b-up"] = Shape(30, burst=100_000)
    unread, read = deepcopy(rig.estimator), deepcopy(rig.estimator)
    for measurement in rig.run(60).log:
        unread.update(measurement)
        read.update(measurement)
        read.estimate(rig.paths[::2], measurement.time + 100)
        read.predict(0, read.rates, measurement.time)
        read.link_beliefs(0), read.flags()
    assert_array_equal(read.beliefs(rig.paths, rig.time), unread.beliefs(rig.paths, rig.time))


def test_a_long_run_of_contradictions_stays_finite():
    rig = star(outcomes_only=True)
    chirp = rig.send(Probe(0, 1, 100, 31))
    for step in range(3000):
        z = np.full(len(chirp.z), step % 7 < 3)
        rig.estimator.update(replace(chirp, path=step % 6, time=step // 50, z=z))
    beliefs = rig.estimator.beliefs(rig.paths, 60)
    assert (beliefs >= 0).all() and np.allclose(beliefs.sum(axis=1), 1)


def test_a_route_change_keeps_what_still_holds():
    rig = star().run(60)
    before = rig.estimate()
    routes = [(p.src, p.dst, p.links) for p in STAR.paths]
    routes[4] = ("c", "a", ("detour", "a-down"))
    assert rig.estimator.reroute(Topology.of(routes))
    after = rig.estimate()
    kept = rig.paths != 4
    assert_allclose(after.median[kept], before.median[kept], atol=1)
    assert after.upper[4] - after.lower[4] > 60


def test_a_route_change_may_split_a_logical_link():
    whole = replace(Topology.of([("a", "b", ("xy",)), ("c", "b", ("xy",))]), members={"xy": "xy"})
    rig = Rig({"xy": Shape(40)}, whole).run(30)
    rig.estimator.reroute(Topology.of([("a", "b", "xy"), ("c", "b", "x")]))
    found = rig.estimate()
    assert abs(found.median[0] - 45) <= 1 and found.upper[0] < 52
    assert found.lower[1] > 35 and found.upper[1] > 80
