import pickle
from pathlib import Path

import numpy as np
import pytest

from pabtool import PabError, Probe, Settings, Topology
from pabtool.inference.likelihood import pass_probability
from pabtool.simulation.scenarios import Scenario, load_scenario

SEPARATE = Topology.of((f"s{i}", "d", [str(i)]) for i in range(200))


def scenario(name, topology=None):
    if name != "trace":
        return load_scenario(name, topology)
    return Scenario(
        name, load_scenario("paper").topology, np.random.default_rng(0).random((9, 134))
    )


def network(name, topology=None, seed=0, repeat=0, **options):
    return scenario(name, topology).network(Settings(plugins={"scenario": options}), seed, repeat)


def train(path, rate):
    return Probe(path, rate, rate, 500, kind="test")


def history(net, count):
    return np.array([(net.measure(Probe(0, 1, 100)), net.truth())[1] for _ in range(count)])


# The clock of `wan` follows its packets, and not the count.
@pytest.mark.parametrize("name", [name for name in Scenario.names if name != "wan"])
def test_the_truth_depends_on_the_count_of_measurements_and_not_on_the_probes(name):
    quiet = network(name)
    busy = pickle.loads(pickle.dumps(scenario(name))).network(Settings(), 0, 0)
    for path in range(20):
        quiet.measure(Probe(0, 1, 100))
        busy.measure(Probe(path, 5, 5, 20 + path, kind="train"))
        busy.measure(train(path, 30))
        busy.truth()
    assert (quiet.truth() == busy.truth()).all()
    assert quiet.now() == busy.now() == 40
    assert not quiet.metered
    for other in network(name, seed=1), network(name, repeat=1):
        assert (other.truth() != network(name).truth()).any()


@pytest.mark.parametrize("name", ["paper", "queue"])
def test_test_trains_change_no_later_outcome(name):
    plain, tested = network(name), network(name)
    tested.measure(train(0, 30))
    assert (plain.measure(Probe(1, 1, 100)).z == tested.measure(Probe(1, 1, 100)).z).all()


@pytest.mark.parametrize("name", ["paper", "correlated", "trace", "queue"])
@pytest.mark.parametrize("changes", [{}, {"gamma": 0.6, "max_rate": 1000, "epsilon": "10%"}])
def test_trains_at_the_pab_pass_with_probability_gamma(name, changes):
    settings = Settings(**changes)
    net = scenario(name).network(settings, 0, 0)
    trains = [
        net.measure(train(path, pab)) for path, pab in enumerate(net.truth()) for _ in range(12)
    ]
    assert np.mean([m.z for m in trains]) == pytest.approx(settings.gamma, abs=0.05)
    for m in trains:
        enough = m.rate_in - settings.tolerance(m.rate_in)
        assert m.rate_out > 0
        assert enough <= 0.01 * m.rate_in or m.z == (m.rate_out >= enough)


def test_each_queue_path_has_the_pab_that_direct_trains_find():
    net = network("queue", seed=1)
    for path in range(0, 72, 6):
        slower, faster = (
            np.mean([net.measure(train(path, net.truth()[path] + step)).z for _ in range(100)])
            for step in (-2, 2)
        )
        assert slower > 0.8 > faster


def test_links_step_as_in_the_paper():
    truths = history(network("paper", SEPARATE), 200)
    steps = np.diff(truths, axis=0)[(truths[:-1] > 2) & (truths[:-1] < 99)].astype(int)
    assert np.bincount(steps + 2) / len(steps) == pytest.approx(
        np.array([1, 4, 6, 4, 1]) / 16, abs=0.01
    )
    assert set(truths.ravel()) == set(range(1, 101))


def test_links_jump_or_stand_still():
    steps = np.diff(history(network("jumps", SEPARATE), 500), axis=0)
    assert np.mean(abs(steps) > 2) == pytest.approx(0.002, rel=0.25)
    assert not np.diff(history(network("static"), 20), axis=0).any()


@pytest.mark.parametrize(("name", "inflation"), [("paper", 1), ("correlated", 10)])
def test_chirps_follow_the_papers_likelihood_and_carry_outcomes_only(name, inflation):
    net = network(name, drift=0)
    pab = net.truth()[0]
    chirps = [net.measure(Probe(0, pab + 3, pab + 3)) for _ in range(500)]
    passes = np.array([m.z.sum() for m in chirps])
    expected = pass_probability(pab + 3, pab, scenario(name).adjust(Settings()))
    assert passes.mean() / 60 == pytest.approx(expected, abs=0.03)
    assert passes.var() / (60 * expected * (1 - expected)) == pytest.approx(inflation, rel=0.2)
    assert chirps[0].rate_out is None


def test_adjust_keeps_what_the_user_set():
    paper = scenario("paper")
    assert paper.adjust(Settings()).offset == pytest.approx(5.13, abs=0.005)
    assert paper.adjust(Settings(offset=0)).offset == 0
    assert paper.adjust(Settings(max_rate=991)).alpha == pytest.approx(-0.027)
    assert paper.adjust(Settings(max_rate=991, alpha=-0.1)).alpha == -0.1
    assert scenario("queue").adjust(Settings()).offset == 0


def test_with_round_trips_probes_take_their_time_and_overlap():
    net = network("paper", rtt=0.05)
    first, second = net.measure_many([Probe(0, 8, 8, 101), Probe(1, 80, 80, 101)])
    assert [first.seconds, second.seconds] == pytest.approx([0.25, 0.16])
    assert net.now() == pytest.approx(0.25)
    assert net.metered
    assert net.max_concurrent > 1


def test_mistakes_are_named():
    with pytest.raises(PabError, match="did you mean 'jumps'"):
        load_scenario("jump")
    with pytest.raises(PabError, match=r"scenario\.drfit.*did you mean 'drift'"):
        network("paper", drfit=1)
    with pytest.raises(PabError, match="needs --topology"):
        load_scenario("trace")
    with pytest.raises(PabError, match="takes no link loads"):
        load_scenario("paper", loads=Path("loads.csv"))
