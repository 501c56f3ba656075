"""Where bp-grid must be less sure than its measurements alone would make it."""

import numpy as np
import pytest

from pabtool import Probe, Run, Settings, Topology
from pabtool.lab.spec import Shape
from pabtool.topology.build import sampled_topology
from tests.cli.running import pabtool
from tests.conftest import ROOT
from tests.plugins.rig import PAIR, STAR, Rig, star


def spread(rig, path=0):
    """The standard deviation of what is published about a path."""
    belief, rates = rig.estimator.beliefs(rig.paths, rig.time)[path], rig.estimator.rates
    return np.sqrt(belief @ (rates - belief @ rates) ** 2)


def chirps(rig, paths):
    for path in paths:
        rig.time += 1
        rig.estimator.update(rig.send(Probe(path, 20, 90)))
    return rig


def test_an_estimate_allows_for_the_whole_slice_that_it_must_last():
    short, long = (chirps(star(settings=Settings(slice_length=n)), range(6)) for n in (1, 100))
    assert spread(long) > 2 * spread(short)


def test_a_noisy_link_is_never_known_exactly():
    rig = chirps(Rig({"second": Shape(100, cross=60)}, PAIR), [0] * 40)
    estimator, path = rig.estimator, np.array([0])
    truth = estimator.rates == 50
    view = estimator.filter.view(path, rig.time)
    view.beliefs[0] = np.append(truth, 0)
    estimator.filter.view = lambda *_: view
    # Even with the chirps' PAB known, more is left than the 3% that an idle link gets.
    assert spread(rig) > 0.04 * 50


def test_a_link_that_moves_is_expected_to_move_more_than_one_that_does_not():
    rig = Rig({"still": Shape(50)}, Topology.of([("a", "b", ["busy"]), ("c", "d", ["still"])]))
    for step in range(40):
        rig.shapes["busy"] = Shape(50 + 6 * np.sin(step))
        chirps(rig, [0, 1])
    found = rig.estimate(later=3)
    widths = found.upper - found.lower
    assert widths[0] > 1.5 * widths[1]


def test_links_that_were_never_probed_take_after_those_that_were():
    topology = Topology.of((f"s{i}", f"d{i}", [f"l{i}"]) for i in range(12))
    narrow, wide = Rig({link: Shape(40) for link in topology.links}, topology), Rig({}, topology)
    for rig in (narrow, wide):
        for path in range(11):
            rig.estimator.update(rig.send(Probe(path, 30, 150)))
    tops = [rig.estimator.beliefs(np.array([11]), 0)[0, -1] for rig in (narrow, wide)]
    assert tops[0] < 0.1 and tops[1] > 0.4


def test_a_guessed_route_has_a_wider_interval_until_it_is_probed():
    peers = {src: [dst for dst in "abc" if dst != src] for src in "abc"}
    traced = {(s, d): ("10.0.0.1", f"10.0.1.{ord(d)}") for s in peers for d in peers[s]}
    del traced["a", "c"]
    topology = sampled_topology(peers, traced)
    guessed, sure = topology.index("a", "c"), topology.index("a", "b")
    rig = Rig({topology.paths[sure].links[0]: Shape(60)}, topology)
    rig.shapes |= {link: Shape(80) for link in topology.links if link not in rig.shapes}
    chirps(rig, [path for path in rig.paths if path != guessed] * 4)
    assert rig.estimator.estimate(np.array([guessed]), rig.time).lower[0] < 30
    links = rig.estimator.filter.view(np.array([guessed]), rig.time).beliefs[0]
    assert rig.estimator.beliefs(rig.paths, rig.time)[guessed, :30].sum() > links[:30].sum() + 0.08
    assert chirps(rig, [guessed] * 3).estimate().lower[guessed] > 50


def test_links_move_no_slower_when_many_hosts_join():
    estimator = chirps(star(), range(6)).estimator
    before = estimator.dynamics.drift, estimator.dynamics.jumps
    more = [(f"s{i}", "a", (f"s{i}-up", "a-down")) for i in range(300)]
    assert estimator.extend(Topology.of([*((p.src, p.dst, p.links) for p in STAR.paths), *more]))
    assert (estimator.dynamics.drift, estimator.dynamics.jumps) == pytest.approx(before)


def test_a_few_single_rates_far_from_the_limit_leave_a_margin(tmp_path):
    pabtool("replay", ROOT / "tests/inputs/files/log-clean.csv", "--jobs", 1, "-o", tmp_path / "r")
    last = Run(tmp_path / "r").table("estimates").iloc[-1]
    assert (last["median"], last["safe_rate"]) == (50, 45)
