from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pabtool import Settings, Topology
from pabtool.lab.spec import Shape
from pabtool.plugin.registry import Registry
from pabtool.simulation.meshes import synthetic_mesh
from pabtool.simulation.scenarios import load_scenario
from tests.plugins.rig import PAIR, Rig, star


def kinds(probes):
    return [probe.kind for probe in probes]


def test_prefers_the_path_whose_links_others_share():
    shared = [(src, "z", (f"{src}-up", "trunk")) for src in "bcde"]
    rig = Rig({}, Topology.of([("a", "y", ("a-up", "own")), *shared])).run(1)
    assert rig.probes[0].path != 0


def test_turns_to_a_surprise_at_once():
    rig = star().run(100)
    rig.shapes["c-down"] = Shape(25)
    rig.run(1, allowed=[3]).run(2)
    assert {probe.path for probe in rig.probes[-2:]} & {1, 2, 3}


def test_starves_no_path():
    rig = Rig({"a-up": Shape(100, cross=50)}).run(200)
    assert {probe.path for probe in rig.probes[-70:]} == set(rig.paths)


def test_noise_gets_longer_chirps():
    quiet, noisy = (Rig({"first": Shape(80, cross=x)}, PAIR).run(40).probes[20:] for x in (0, 40))
    lengths = [np.median([probe.packets for probe in probes]) for probes in (quiet, noisy)]
    assert lengths[0] < lengths[1] <= 75


def test_outcomes_alone_catch_a_jump_upward_and_get_no_trains():
    rig = Rig({"first": Shape(20)}, PAIR, outcomes_only=True).run(60)
    rig.shapes["first"] = Shape(70)
    assert rig.run(10).estimate().median[0] == pytest.approx(75, abs=6)
    assert "calibration" not in kinds(rig.probes)


def test_trains_become_rare_where_they_find_nothing():
    sent = kinds(star().run(400).probes)
    assert sent[:100].count("calibration") >= 3 >= sent[200:].count("calibration")


@pytest.mark.parametrize("seed", range(8))
def test_a_cap_far_below_noisy_chirps_is_followed_up_at_once(seed):
    shapes = {"first": Shape(1500, cross=800), "second": Shape(60, burst=100_000)}
    rig = Rig(shapes, PAIR, Settings(max_rate=1000))
    rig.rng = np.random.default_rng(seed)
    while "calibration" not in kinds(rig.probes) and len(rig.probes) < 50:
        rig.run(1)
    assert rig.run(3).estimate().median[0] == pytest.approx(rig.truth[0], rel=0.1)


def test_trains_can_be_switched_off():
    settings = Settings(plugins={"information": {"calibrate": False}})
    assert set(kinds(star(settings=settings).run(30).probes)) == {"chirp"}


@pytest.mark.parametrize("mode", ["chirp", "train"])
def test_seldom_asks_for_more_than_the_sender_can_pace(mode):
    rig = Rig({}, PAIR, Settings(max_rate=1000, mode=mode), sender_limit=200).run(100)
    assert np.mean([probe.high > 201 for probe in rig.probes[20:]]) < 0.15


def test_steers_other_estimators():
    rig = star(estimator_name="bp-pf", outcomes_only=True).run(100)
    assert_allclose(rig.estimate().median, rig.truth, atol=8)


def test_keeps_to_the_allowed_paths_of_a_large_mesh():
    scenario = load_scenario("static", Path("hosts-16"))
    topology, settings = scenario.topology, scenario.adjust(Settings())
    network, rng = scenario.network(settings, 0, 0), np.random.default_rng(0)
    estimator = Registry().estimator("bp-grid", topology, settings)
    sampler = Registry().sampler("information", topology, settings)
    for _ in range(60):
        allowed = rng.random(len(topology.paths)) < 0.6
        probe = sampler.choose(estimator, allowed, network.now())
        assert allowed[probe.path]
        estimator.update(measurement := network.measure(probe))
        sampler.observe(measurement)


def test_of_a_large_mesh_only_the_probed_paths_take_room_and_a_lone_allowed_one_is_found():
    topology = synthetic_mesh(320, 0)
    rig = Rig({}, topology)
    before = [room(plugin) for plugin in (rig.estimator, rig.sampler)]
    assert max(before) < 100 * len(topology.paths) and before[1] < len(topology.paths)
    rig.run(4).run(1, allowed=[77_777])
    assert rig.probes[-1].path == 77_777
    assert room(rig.estimator) + room(rig.sampler) < sum(before) + 5 * 4000


def room(plugin):
    return sum(array.nbytes for array in plugin.checkpoint().values())
