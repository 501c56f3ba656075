import json

import numpy as np
import pytest

from pabtool.inference.intervals import Estimates
from pabtool.records import InferredLink
from pabtool.tracking.changes import RateWatch
from tests.tracking.fakes import star

TOPOLOGY = star("abcdef")
SOURCES = np.array([path.src for path in TOPOLOGY.paths])
DESTINATIONS = np.array([path.dst for path in TOPOLOGY.paths])
IDLE = np.full(30, 80.0)


class Watched:
    """Publishes every 5 s, with every path at 80 Mbit/s at first."""

    def __init__(self, rates=IDLE, **options):
        self.watch, self.time, self.rng = RateWatch(), 0.0, np.random.default_rng(0)
        assert self.hold(rates, **options) == []

    def hold(self, rates, seconds=60, noise=0.0, width=1.1, at_least=False, usable=True, links=()):
        events = []
        for _ in range(int(seconds / 5)):
            self.time += 5
            median = rates * np.exp(noise * self.rng.normal(size=30))
            lower, bound = median / width, np.full(30, at_least)
            found = Estimates(lower, median, median, median * width, lower, bound)
            use = np.full(30, usable)
            events += self.watch.after_publication(TOPOLOGY, found, use, self.time, links)
        return events


def told(events):
    return [(d["link"], d["direction"], d["count"]) for d in (json.loads(e.data) for e in events)]


def slowed(paths, rate=20.0):
    return np.where(paths, rate, IDLE)


def test_a_link_that_moves_many_paths_gives_one_event_each_way():
    run = Watched()
    (event,) = run.hold(slowed(SOURCES == "c"), 400)
    assert event.reason == (
        "5 paths fell from about 80 to 20 Mbit/s; the likeliest cause is the link c-up"
    )
    assert json.loads(event.data)["paths"][0] == {"src": "c", "dst": "a", "before": 80, "after": 20}
    assert told(run.hold(IDLE)) == [("c-up", "up", 5)]


def test_two_links_that_change_at_once_are_both_named():
    rates = np.minimum(slowed(SOURCES == "c"), slowed(DESTINATIONS == "e", 40))
    assert sorted(told(Watched().hold(rates))) == [("c-up", "down", 5), ("e-down", "down", 4)]


def test_a_link_that_carries_faster_paths_is_not_blamed():
    (event,) = Watched().hold(slowed((SOURCES == "a") & (DESTINATIONS == "b")))
    assert (event.src, event.dst, told([event])) == ("a", "b", [(None, "down", 1)])


def test_an_inferred_link_can_be_to_blame():
    between = InferredLink("abc to def", tuple("abc"), tuple("def"), np.ones(1))
    rates = slowed((SOURCES <= "c") & (DESTINATIONS > "c"))
    assert told(Watched().hold(rates, links=[between])) == [("abc to def", "down", 9)]


def test_paths_that_show_the_change_late_add_no_event():
    run, unsure = Watched(), np.where((SOURCES == "c") & (DESTINATIONS > "d"), 5, 1.1)
    assert told(run.hold(slowed(SOURCES == "c"), width=unsure)) == [("c-up", "down", 3)]
    assert run.hold(slowed(SOURCES == "c"), 600) == []


def test_a_flapping_link_is_told_of_seldom_and_its_last_state_is_told():
    run, events = Watched(), []
    for _ in range(10):
        events += run.hold(slowed(SOURCES == "c"), 30) + run.hold(IDLE, 30)
    assert 1 < len(events) <= 3
    assert told(events + run.hold(IDLE, 400))[-1] == ("c-up", "up", 5)


@pytest.mark.parametrize(
    "change",
    [
        {"rates": IDLE, "seconds": 3600, "noise": 0.08},
        {"rates": IDLE * 0.85},
        {"rates": IDLE / 4, "seconds": 15},
        {"rates": IDLE / 2, "width": 3},
        {"rates": IDLE / 4, "usable": False},
        {"rates": IDLE / 4, "at_least": True},
    ],
    ids=["noise", "small", "brief", "unsure", "stale", "slow sender"],
)
def test_what_is_no_change_gives_no_event(change):
    assert Watched().hold(**change) == []


def test_learning_a_rate_is_no_change():
    assert Watched(width=5).hold(IDLE / 4) == []
    assert Watched(at_least=True).hold(IDLE * 4) == []


def test_a_restored_watch_tells_what_changed_meanwhile_and_nothing_twice():
    run = Watched()
    run.hold(slowed(SOURCES == "c"))
    saved, run.watch = run.watch.checkpoint(), RateWatch()
    run.watch.restore(saved)
    assert told(run.hold(slowed(SOURCES == "e"))) == [("e-up", "down", 5)]
