"""One path on each kind of link, with no settings, in virtual time."""

from dataclasses import replace

import numpy as np
import pytest

from pab_plugins.spare.character import Character
from pab_plugins.spare.learning import learn
from pabtool import Reading
from pabtool.inference import steady_flow
from pabtool.simulation.wan import Habits
from tests.plugins.spare.rig import judged, pair, rows_of

FORWARD = np.array([0])


@pytest.mark.parametrize(
    ("link", "error"),
    [
        ("rate=0.8 delay=40 queue=20 loss=0.04", 0.03),
        ("bucket=3200 fill=2.5 queue=30", 0.03),
        ("rate=33 delay=300", 0.03),
        ("rate=55 queue=9", 0.03),
        ("rate=75 slot=3.5", 0.05),
        ("rate=45 jitter=2.5 delay=8", 0.05),
        ("rate=120 cross=70 delay=20", 0.1),
        ("rate=28 cross=13 queue=16", 0.1),
        ("rate=600", 0.03),
    ],
)
def test_right_and_safe(link, error):
    found = judged(pair(link, back="rate=20", seed=3), 20)
    assert found.good and abs(found.median - 1) < error and found.flag is None


@pytest.mark.parametrize("link", ["rate=2500 cross=1250 queue=4000", "rate=940 queue=45"])
def test_fast_links_on_a_share_of_their_capacity(link):
    tracker = pair(link, back="rate=20", budget="1%")
    assert judged(tracker, 14).good
    capacity = Habits.parse(link).rate
    assert rows_of(tracker, "probes").bytes.sum() * 8e-6 < 0.01 * capacity * 16


def test_a_stalling_sender_voids_nothing_and_stays_safe():
    tracker = pair("rate=60 cross=20", back="rate=20", stalls=0.25)
    assert judged(tracker, 20).good and rows_of(tracker, "probes").ok.all()


def test_capacity_and_loss_are_told_apart_from_the_spare_rate():
    tracker = pair("rate=70 cross=30 loss=0.03", back="rate=40")
    tracker.run(duration=20)
    traits = tracker.estimators["bp-grid"].traits(np.arange(2), tracker.now())
    assert traits.capacity == pytest.approx([70, 40], rel=0.1)
    assert traits.loss == pytest.approx([0.03, 0], abs=0.012)


@pytest.mark.parametrize("after", [25, 110])
def test_a_changed_link_is_followed_within_five_probes(after):
    tracker = pair("rate=50", back="rate=20")
    tracker.run(duration=8)
    tracker.network.set_link("wire", Habits(rate=after))
    tracker.excluded[1] = True
    tracker.run(tracker.seq + 5)
    found = tracker.estimate()
    assert found.median[0] == pytest.approx(after, rel=0.1) and found.safe_rate[0] <= after


def test_flows_hold_at_the_safe_rate_and_not_above_the_spare_rate():
    tracker = pair("rate=80 cross=40 loss=0.01", back="rate=20")
    tracker.run(duration=15)

    def held(rate):
        flow = steady_flow(0, rate, 1.0, "test", 80, 0.01)
        return sum(tracker.network.measure(flow).z[0] for _ in range(5))

    assert held(tracker.estimate().safe_rate[0]) == 5 and held(46) == 0


@pytest.mark.parametrize(
    ("link", "flag"),
    [
        ("rate=250 bucket=1500000 fill=25", "shaped"),
        ("rate=250 bucket=150000 fill=25 police=1", "policed"),
        ("bucket=4000000 fill=12 queue=60", "shaped"),
        ("bucket=3000000 fill=40 police=1", "policed"),
    ],
)
def test_a_limiter_is_found_with_its_rate_and_depth(link, flag):
    tracker = pair(link, back="rate=20", budget=20)
    tracker.run(duration=25)
    found = judged(tracker, 0.1)
    last = rows_of(tracker).iloc[-1]
    habits = Habits.parse(link)
    assert found.flag == flag and last["median"] == pytest.approx(habits.fill, rel=0.1)
    assert last.safe_rate <= habits.fill
    assert last.bucket_bytes == pytest.approx(habits.bucket, rel=0.25)


def until_a_limiter_shows(tracker, seconds):
    characters = tracker.estimators["bp-grid"].characters
    tracker.run(duration=seconds, until=lambda: 0 in characters and characters[0].bucket > 0)
    assert characters[0].bucket


@pytest.mark.parametrize(
    ("link", "settings"),
    [
        # The first flood reads its rate far too high.
        ("bucket=4000000 fill=10 queue=60", {}),
        # The link in front of it is hardly faster.
        ("rate=100 bucket=500000 fill=70 police=1", {"budget": 20}),
    ],
)
def test_a_limiter_that_was_found_stays_found(link, settings):
    tracker, fill = pair(link, **settings), Habits.parse(link).fill
    until_a_limiter_shows(tracker, 40)
    for _ in range(4):
        tracker.run(duration=3)
        assert 0.75 * fill < tracker.estimate().safe_rate[0] <= fill
    assert 0 in tracker.estimators["bp-grid"].flags()


def test_the_first_sight_of_a_policer_lowers_the_safe_rate():
    tracker = pair("bucket=800000 fill=5 police=1 delay=30", budget=20)
    until_a_limiter_shows(tracker, 5)
    assert tracker.estimate().safe_rate[0] < 50
    tracker.run(duration=1)
    assert tracker.estimate().safe_rate[0] <= 5


def test_a_bucket_of_two_megabytes_is_found_at_the_default_budget():
    until_a_limiter_shows(pair("rate=200 bucket=2097152 fill=25"), 45)


def test_a_deep_bucket_behind_a_slow_line_is_found_in_time():
    until_a_limiter_shows(pair("rate=30 bucket=4000000 fill=5 delay=5", budget=20), 30)


def test_a_path_that_is_faster_than_its_sender_is_checked_too():
    tracker = pair("bucket=2000000 fill=10", back="rate=20", budget=20)
    submit = tracker.network.submit
    tracker.network.submit = lambda probe: submit(
        replace(probe, low=min(probe.low, 200), high=min(probe.high, 200))
    )
    until_a_limiter_shows(tracker, 20)


@pytest.mark.parametrize("police", [0, 1])
def test_a_limiter_that_others_use_too_is_not_called_all_spare(police):
    tracker = pair(f"rate=300 bucket=100000 fill=40 cross=20 police={police}", "rate=20", budget=20)
    found = judged(tracker, 30)
    assert found.safe_share >= 0.9 and 0.6 < found.median < 1.15


@pytest.mark.parametrize(("flag", "after"), [("policed", 100), ("shaped", 20)])
def test_a_limiter_that_was_lifted_is_forgotten(flag, after):
    link = f"rate=100 bucket=100000 fill=20 police={flag == 'policed'}"
    tracker = pair(link, back="rate=20", budget=20)
    tracker.run(duration=6)
    assert tracker.estimators["bp-grid"].flags() == {0: flag}
    tracker.network.set_link("wire", Habits(rate=after))
    tracker.run(duration=15)
    assert tracker.estimators["bp-grid"].flags() == {}
    assert tracker.estimate().median[0] == pytest.approx(after, rel=0.05)


def test_verified_bytes_are_no_more_than_one_flow_carried():
    tracker = pair("rate=50", back="rate=20", budget=10)
    tracker.run(duration=12)
    verified = tracker.estimators["bp-grid"].traits(FORWARD, tracker.now()).verified_bytes[0]
    assert 1e6 < verified <= rows_of(tracker, "probes").bytes.max() * 1.001


def test_at_least_is_only_ever_a_rate_that_the_link_carries():
    for link in ("rate=400 queue=5000", "rate=9000 queue=9000"):
        tracker = pair(link, back="rate=20")
        bounds = []
        while tracker.now() < 10:
            if tracker.step() and (found := tracker.estimate()).at_least[0]:
                bounds.append(found.lower[0])
        assert 50 < max(bounds) <= Habits.parse(link).rate


def test_a_number_for_max_rate_bounds_the_answer():
    tracker = pair("rate=300", back="rate=20", max_rate=100)
    tracker.run(duration=6)
    found = tracker.estimate()
    assert found.at_least.tolist() == [True, False] and 75 < found.safe_rate[0] <= 100
    assert tracker.estimators["bp-grid"].traits(FORWARD, tracker.now()).bound[0] == "range"


@pytest.mark.parametrize("seed", range(3))
def test_a_new_capacity_reopens_what_was_read_with_the_old_one(seed):
    tracker = pair("rate=3", back="rate=20", seed=seed)
    tracker.run(duration=3)
    tracker.network.set_link("wire", Habits(rate=10, cross=6.3))
    tracker.excluded[1] = True
    characters = tracker.estimators["bp-grid"].characters
    tracker.run(tracker.seq + 20, 60, lambda: characters[0].history[-1, 1] > 6)
    found = tracker.estimate()
    assert found.lower[0] <= 3.7 <= found.upper[0] and found.safe_rate[0] <= 3.7


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("narrow", ["a up", "b down"])
def test_a_wide_link_that_is_fuller_than_the_narrow_one_sets_the_safe_rate(narrow, seed):
    tracker = pair("rate=170 cross=120 delay=5", back="rate=20", seed=seed)
    tracker.network.set_link(narrow, Habits(rate=85))
    found = judged(tracker)
    assert found.safe_share >= 0.9 and found.safe > 0.75 and found.median < 1.12


@pytest.mark.parametrize("police", [0, 1])
@pytest.mark.parametrize("bucket", [200_000, 1_000_000])
def test_other_traffic_in_a_limiter_shows_however_deep_its_bucket(bucket, police):
    link = f"rate=200 bucket={bucket} fill=20 cross=6 delay=5 police={police}"
    # The limiter alone would let 1.43 times the spare rate through.
    for found in (judged(pair(link, "rate=20", seed, budget=20), 60) for seed in range(3)):
        assert found.safe_share >= 0.9 and 0.75 < found.median < 1.15


def test_a_policer_behind_a_narrower_line_shows_that_it_is_shared():
    link = "rate=100 bucket=300000 fill=20 cross=6 police=1"
    found = [judged(pair(link, "rate=20", seed, budget=20)) for seed in range(5)]
    # The policer alone would let 1.43 times the spare rate through.
    assert np.median([run.median for run in found]) < 1.15


@pytest.mark.parametrize("habit", ["", "slot=3", "jitter=2", "loss=0.02"])
def test_an_idle_policer_is_not_taken_for_a_shared_one(habit):
    link = f"rate=200 bucket=300000 fill=25 delay=5 police=1 {habit}"
    found = judged(pair(link, "rate=20", budget=20), 40)
    assert found.good and found.safe > 0.85


@pytest.mark.parametrize("lead", [0.9, 0.1])
def test_only_a_full_bucket_is_timed(lead):
    known = Character(
        time=-9.0, full=True, bucket=2.0, policed=True, sightings=2, capacities=np.array([20.0])
    )
    known = replace(known, timed_bits=2 + 12 * 0.03, timed_seconds=0.03)
    policed = {"policed_bits": 0.4, "policed_seconds": 0.02, "bucket": 1.2}
    reading = Reading(bits=2 + 12 * 0.1 + 0.4, seconds=0.12, **policed)
    taken = replace(pair("rate=50").step()[0], time=1.0, reading=reading)
    _, sample = learn(known, taken, full_at=1.0 - lead)
    assert sample.spare == pytest.approx(12) if lead > 0.12 else sample is None


def test_a_limiter_that_was_seen_once_goes_when_flows_keep_passing_it():
    character = Character(time=0.0, bucket=0.4, sightings=1, capacities=np.array([55.0]))
    # A stalling sender keeps 60 of its 76 Mbit/s, which is within the doubt about that limiter.
    passed = replace(pair("rate=50").step()[0], reading=Reading(bits=7.2, seconds=0.12))
    kept = []
    for time in range(1, 6):
        character, _ = learn(character, replace(passed, time=float(time)))
        kept.append(bool(character.bucket))
    assert kept == [True, True, True, False, False]


def test_a_bucket_whose_rate_was_not_read_is_no_limiter():
    taken = pair("rate=50").step()[0]
    reading = Reading(bits=0.38, seconds=0.032, bucket=0.146, queue=0.008)
    character, _ = learn(Character(), replace(taken, reading=reading))
    assert character.bucket == character.capacity == 0
