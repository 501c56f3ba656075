"""What probing for the spare rate may cost."""

import numpy as np
import pytest

from pab_plugins.spare.purse import Purse
from tests.plugins.spare.rig import judged, pair, rows_of


def busiest_minute(probes):
    return max(probes.bytes[probes.time.between(t, t + 60)].sum() for t in probes.time) * 8e-6 / 60


@pytest.mark.parametrize(("share", "settings"), [(0.05, {}), (0.01, {"link_share": 0.01})])
def test_a_link_gives_only_its_share_whatever_the_budget(share, settings):
    tracker = pair("rate=10 cross=6", back="rate=1", budget=1000, **settings)
    tracker.run(duration=70)
    for src, capacity in (("a", 10), ("b", 1)):
        probes = rows_of(tracker, "probes", src)
        assert 0.2 * share < busiest_minute(probes[2:]) / capacity <= share


@pytest.mark.parametrize("link", ["rate=2", "rate=60", "rate=60 slot=4", "rate=12 cross=6"])
def test_a_probe_of_a_placed_path_adds_little_queue(link):
    tracker = pair(link, back="rate=20")
    queues = []
    tracker.sampler.observe = lambda m, seen=tracker.sampler.observe: (
        queues.append(m.reading.queue * (m.path == 0) * (m.kind == "primed")),
        seen(m),
    )
    tracker.run(duration=10)
    assert np.quantile(queues, 0.95) < 0.022 and max(queues) < 0.03


def test_a_fast_path_does_not_starve_a_slow_one_and_the_budget_holds():
    tracker = pair("rate=0.5 queue=30", back="rate=10000 queue=9000")
    assert judged(tracker, 22).good
    fast = rows_of(tracker, src="b").iloc[-1]
    assert fast.at_least and 300 < fast.lower < 10_000
    probes = tracker.recorder.sink.frame("probes").sort_values("time")
    assert (probes.bytes.cumsum() * 8e-6 <= 2 * probes.time + 4.5).all()
    assert "budget" in " ".join(tracker.sampler.notes())


def test_checks_take_a_third_of_the_budget_at_most():
    tracker = pair("rate=200", back="rate=200")
    tracker.run(duration=30)
    probes = tracker.recorder.sink.frame("probes")
    assert 0 < probes.bytes[probes.kind == "sustained"].sum() * 8e-6 <= 2 * 30 / 3


def test_what_one_account_does_not_need_goes_to_the_others():
    purse = Purse(3.0)
    purse.earn(0.0)
    assert not purse.affords("dear", 100) and not purse.affords("checks", 5)
    purse.earn(10.0)
    assert purse.balances == pytest.approx({"checks": 5, "cheap": 1.5, "dear": 23.5})


def test_a_no_for_some_paths_is_not_a_no_for_the_others():
    tracker = pair("rate=50", back="rate=50")
    tracker.excluded[1] = True
    tracker.run(duration=3)
    tracker.run(tracker.seq + 1)
    sampler, estimator, now = tracker.sampler, tracker.estimators["bp-grid"], tracker.now() + 0.5
    assert sampler.choose(estimator, np.array([True, False]), now) is None
    assert sampler.choose(estimator, np.array([False, True]), now).path == 1


def test_a_check_is_renewed_before_it_runs_out():
    tracker = pair("rate=50", back="rate=50", budget=20, verify_bytes=5e5)
    tracker.excluded[1] = True
    for pause in (0, 3000, 1500):
        tracker.network.sleep(pause)
        tracker.run(duration=3 if pause < 2000 and tracker.seq else 6)
        traits = tracker.estimators["bp-grid"].traits(np.array([0]), tracker.now())
        assert traits.verified_bytes[0] >= 5e5
    assert (rows_of(tracker, "probes").kind == "sustained").sum() == 2
