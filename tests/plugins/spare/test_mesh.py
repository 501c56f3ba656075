"""Paths that share links, seen or not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pab_plugins.spare import steadiness
from pab_plugins.spare.beliefs import quantiles
from pab_plugins.spare.grouping import Placed, regroup
from pab_plugins.spare.groups import Groups
from pab_plugins.spare.structure import rebuilt
from pabtool import Settings
from pabtool.lab.simulated import SimulatedLab
from pabtool.lab.tours import TOURS
from pabtool.simulation.scenarios import load_scenario
from pabtool.simulation.wan import Habits
from pabtool.tracking.batch import replay, simulate
from pabtool.tracking.plan import Plan
from tests.plugins.spare.rig import tracker_on, two_sites


def right_and_safe(tracker):
    found, truth = tracker.estimate(), tracker.network.truth()
    close = np.abs(found.median / truth - 1) < 0.1
    return close & (found.safe_rate <= 1.02 * truth) & (found.safe_rate > 0.75 * truth)


def test_a_link_between_two_sites_is_found_with_no_hint():
    tracker = two_sites(budget=10)
    tracker.run(duration=10)
    assert right_and_safe(tracker).all()
    links = tracker.estimators["bp-grid"].inferred_links(tracker.now())
    west, east = ("s1h1", "s1h2"), ("s2h1", "s2h2")
    assert {(x.sources, x.destinations) for x in links} == {(west, east), (east, west)}
    rates = tracker.estimators["bp-grid"].rates
    assert [rates[x.belief.argmax()] for x in links] == pytest.approx([25, 25], rel=0.05)


def test_probes_that_may_share_a_hidden_link_do_not_overlap():
    tracker = two_sites(budget=50)
    tracker.run(duration=6)
    probes = tracker.recorder.sink.frame("probes")
    across = probes[(probes.src.str[1] == "1") & (probes.dst.str[1] == "2")].sort_values("time")
    assert len(across) > 10
    assert ((across.time - across.seconds).to_numpy()[1:] >= across.time.to_numpy()[:-1]).all()


def test_readings_from_a_collision_do_not_lower_the_estimate():
    tracker = two_sites(budget=10)
    tracker.run(duration=6)
    path = tracker.topology.index("s1h1", "s2h1")
    taken = [m for m in tracker.panel.recent if m.path == path and m.reading.busy_in][-1]
    halved = replace(taken.reading, busy_out=2 * taken.reading.busy_out)
    estimator = tracker.estimators["bp-grid"]
    for overlapped, low, high in ((True, 23, 26), (False, 0, 15)):
        for _ in range(3):
            estimator.update(
                replace(taken, reading=halved, overlapped=overlapped, time=tracker.now())
            )
        assert low < estimator.estimate(np.array([path]), tracker.now()).median[0] < high


@pytest.mark.parametrize("shown", [False, True])
def test_only_a_seen_route_is_called_safe_on_other_paths_alone(shown):
    tracker = two_sites(shown=shown, budget=10)
    path = tracker.topology.index("s1h1", "s2h1")
    tracker.excluded[path] = True
    tracker.run(duration=8)
    traits = tracker.estimators["bp-grid"].traits(np.array([path]), tracker.now())
    assert traits.unseen[0] != shown
    assert tracker.estimate().safe_rate[path] == (pytest.approx(22, abs=3) if shown else 0)


@pytest.mark.parametrize("shown", [False, True])
def test_news_of_a_shared_link_reaches_a_path_that_is_not_probed(shown):
    tracker = two_sites(shown=shown, budget=10)
    tracker.run(duration=8)
    path = tracker.topology.index("s1h1", "s2h1")
    tracker.excluded[path] = True
    link = tracker.network.wiring.paths[path].links[1]
    tracker.network.set_link(link, Habits(rate=10))
    tracker.run(duration=8)
    assert tracker.estimate().safe_rate[path] <= 10.2
    assert np.delete(right_and_safe(tracker), path).all()


def test_sites_are_found_from_half_of_the_pairs():
    rng = np.random.default_rng(0)
    site, out = np.repeat(np.arange(3), 5), np.log([20, 35, 60])
    ends = np.array([(a, b) for a in range(15) for b in range(15) if a != b and rng.random() < 0.5])
    src, dst = site[ends].T
    logs = np.where(src == dst, np.log(200), np.minimum(out[src], out[dst] + 0.3))
    count = len(ends)
    noisy = logs + rng.normal(0, 0.03, count)
    placed = Placed(
        ends,
        np.add(ends, [0, 15]),
        30,
        noisy,
        np.full(count, 0.03),
        np.ones(count, bool),
        np.zeros(count),
    )
    groups = Groups(np.full(15, -1))
    for _ in range(3):
        groups = regroup(groups, placed, np.full(15, -1), rng)
    assert groups.of.tolist() == site.tolist()


def test_a_replay_ends_with_the_same_estimates(tmp_path):
    plugins = {"scenario": {"hidden": 1.0, "narrow": 1.0, "limiters": True}}
    plan = Plan(Settings(epsilon="auto", budget=20, store_packets=False, plugins=plugins))
    run = simulate(load_scenario("wan", Path("sites-2x3")), plan, tmp_path / "run", 1, 120)
    again = replay(run.path, plan, tmp_path / "again")
    assert again.table("estimates").equals(run.table("estimates"))


def test_a_checkpoint_carries_everything():
    tracker, fresh = two_sites(budget=10), two_sites(budget=10)
    tracker.run(duration=5)
    old, new = tracker.estimators["bp-grid"], fresh.estimators["bp-grid"]
    new.restore(old.checkpoint())
    for measurement in tracker.step() + tracker.step() + tracker.step():
        new.update(measurement)
    paths, now = np.arange(12), tracker.now()
    assert np.array_equal(new.beliefs(paths, now), old.beliefs(paths, now))
    np.testing.assert_equal(vars(new.traits(paths, now)), vars(old.traits(paths, now)))


def test_paths_that_share_links_with_a_limited_one_are_each_found_out():
    tracker = two_sites(shown=True, budget=50)
    network = tracker.network
    for link in network.wiring.links:
        network.set_link(link, Habits(rate=100 if "core" in link else 300))
    into = network.wiring.paths[network.wiring.index("s1h1", "s2h2")].links[-1]
    network.set_link(into, Habits(bucket=250_000, fill=20, queue=90))
    out = network.wiring.paths[network.wiring.index("s2h2", "s1h1")].links[0]
    network.set_link(out, Habits(rate=2))
    tracker.run(duration=20)
    assert right_and_safe(tracker).all()
    flagged = [network.wiring.paths[path].dst for path in tracker.estimators["bp-grid"].flags()]
    assert flagged and set(flagged) == {"s2h2"}
    buckets = tracker.estimators["bp-grid"].traits(np.arange(12), tracker.now()).bucket_bytes
    assert (~np.isnan(buckets)).tolist() == (network.truth() == 20).tolist()


def test_groups_that_explain_nothing_do_no_harm():
    plugins = {"scenario": {"narrow": 1.0, "slowest": 10, "fastest": 200}}
    settings = Settings(epsilon="auto", verify_bytes=0, publish_every=10_000, plugins=plugins)
    network = load_scenario("wan", Path("sites-5x6")).network(settings, 0, 0)
    tracker = tracker_on(network, settings)
    tracker.run(duration=100)
    old = tracker.estimators["bp-grid"]
    new = rebuilt(old.filter, old.topology, Groups(np.zeros(30, int)), old.structure, old.rates)
    (medians,) = quantiles(new.view(np.arange(870), tracker.now()), old.rates, 0.5)
    assert np.abs(medians / network.truth() - 1).mean() < 0.12


@pytest.mark.parametrize("seed", range(3))
def test_a_neighbours_limiter_leaves_a_paths_own_rate_inside_its_interval(seed):
    settings = Settings(epsilon="auto", budget=50)
    network = SimulatedLab(TOURS["spare"].spec, settings, seed)
    tracker = tracker_on(network, settings, seed)
    path, in_doubt = network.topology.index("h3", "h1"), 0
    characters = tracker.estimators["bp-grid"].characters
    tracker.excluded[:] = np.arange(12) != network.topology.index("h3", "h4")
    tracker.run(duration=5, until=tracker.estimators["bp-grid"].flags)
    tracker.excluded[path] = False
    while tracker.now() < 20:
        if tracker.step() and path in characters and len(characters[path].history):
            found = tracker.estimate()
            in_doubt += found.median[path] < 25
            assert found.upper[path] > 57
    assert in_doubt and found.median[path] == pytest.approx(60, rel=0.05)


@pytest.mark.parametrize(("stay", "allowed"), [(np.inf, (300, np.inf)), (60, (8, 60))])
def test_the_record_rules_out_only_hazards_that_the_readings_contradict(stay, allowed):
    rng, record = np.random.default_rng(0), steadiness.no_record()
    for ages in rng.uniform(1, 80, (600, 3)):
        # A reading repeats the last within an error of 1. A move has a spread of 3.
        errors = rng.normal(0, np.where(rng.random(3) < np.exp(-ages / stay), 1, 3))
        ratios = np.exp(errors**2 * 4 / 9) / 3
        record = steadiness.recorded(record, ages, ratios, np.ones(3))
    assert allowed[0] < 1 / steadiness.highest_hazard(record) < allowed[1]


def test_a_mesh_that_stands_still_unlearns_the_moves_that_it_counted():
    tracker = two_sites(shown=True, budget=0.3, verify_bytes=0)
    links = tracker.estimators["bp-grid"].filter
    links.movement[-1] = 1e4, 1e5
    tracker.run(duration=600)
    assert 1 / links.usual_hazard > 40
