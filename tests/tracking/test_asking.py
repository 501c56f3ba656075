"""`pabtool probe`, in virtual time."""

import numpy as np
import pytest

from pabtool import Settings
from pabtool.tracking.asking import ask, echo_first, for_one_answer, sustain
from tests.plugins.spare.rig import pair


def asked(link):
    tracker = pair(link, **for_one_answer(Settings(epsilon="auto")).model_dump(exclude={"epsilon"}))
    tracker.excluded[1] = True
    ask(tracker, 0)
    return tracker, tracker.estimate()


@pytest.mark.parametrize("rate", [50, 400, 2500, 10_000])
def test_an_idle_link_costs_a_fiftieth_of_a_three_second_flood(rate):
    tracker, found = asked(f"rate={rate} queue=9000")
    assert found.median[0] == pytest.approx(rate, rel=0.03)
    assert tracker.probe_bytes * 8e-6 < rate * 3 / 50 and tracker.now() < 0.5


def test_a_path_faster_than_its_sender_ends_with_a_bound_that_names_it():
    tracker, found = asked("delay=1")
    traits = tracker.estimators["bp-grid"].traits(np.array([0]), tracker.now())
    assert found.at_least[0] and traits.bound[0] == "sender" and tracker.seq < 12


def test_a_sustained_flow_finds_the_limiter_that_short_probes_miss():
    tracker, found = asked("rate=200 bucket=3000000 fill=20 delay=5")
    assert found.median[0] > 150
    assert sustain(tracker, 0, 2.0)
    found = tracker.estimate()
    traits = tracker.estimators["bp-grid"].traits(np.array([0]), tracker.now())
    assert 15 < found.safe_rate[0] <= 20
    assert traits.verified_bytes[0] * 8e-6 >= 2.0 * found.safe_rate[0]


def test_the_round_trip_is_known_before_the_first_probe():
    tracker = pair("rate=20 delay=15")
    echo_first(tracker, 0)
    assert tracker.evidence.vitals(np.array([0])).rtt[0] == pytest.approx(0.03, rel=0.05)
    assert tracker.seq == 0 and tracker.now() < 0.1


def test_a_budget_that_was_given_holds():
    assert for_one_answer(Settings(epsilon="auto", budget=3)).budget == 3
