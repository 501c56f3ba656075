import math
import time
from dataclasses import replace

import numpy as np
import pytest

from pabtool.query.text import describe_run, format_table
from pabtool.query.view import View
from tests.query.sample import make_snapshot, own_links


def hour_old(**progress):
    then = time.time() - 3600
    return make_snapshot(own_links("ab"), {"up a": 20}, time=then, written=then, **progress)


def test_a_dead_tracker_makes_every_estimate_stale():
    view = View(hour_old(), max_age=86400)
    assert (view.status.state, view.status.probe_rate) == ("stalled", 0)
    assert {e.state for e in view.estimates} == {"stale"}
    assert "written nothing for 60 min" in describe_run(view.status)
    assert View(view.snapshot, math.inf).estimates[0].current


def test_a_finished_live_run_ages_with_the_wall_clock():
    view = View(hour_old(running=False))
    assert (view.status.state, view.estimates[0].state) == ("finished", "stale")
    assert view.estimates[0].age == pytest.approx(3601, abs=30)
    assert View(view.snapshot, math.inf).estimates[0].state == "ok"


def test_a_simulated_run_keeps_its_own_time():
    view = View(hour_old(running=False, clock="simulated"))
    assert (view.estimates[0].state, view.estimates[0].age) == ("ok", 1)
    assert describe_run(view.status).startswith("simulated run, finished")


def test_a_step_of_the_wall_clock_does_not_stall_a_tracker_that_writes():
    view = View(make_snapshot(own_links("ab"), {"up a": 20}, time=time.time() - 3600))
    assert (view.status.state, view.estimates[0].state) == ("running", "ok")


def test_a_small_budget_allows_older_estimates():
    # 12 paths at 0.6 Mbit each take 720 s at 0.01 Mbit/s.
    snapshot = make_snapshot(own_links("abcd"), {}, budget=0.01, failures=0)
    assert View(snapshot).status.max_age == 1440


def test_without_link_beliefs_only_probes_of_the_path_count():
    snapshot = replace(make_snapshot(own_links("ab"), {}), measured=np.full(2, np.nan))
    assert View(snapshot).estimates[0].current
    assert View(replace(snapshot, link_beliefs=None)).estimates[0].state == "unmeasured"


def test_names_cannot_steer_the_terminal():
    table = format_table(View(make_snapshot(own_links(["\x1b[2J\n", "[b]é"]), {})).estimates)
    assert len(table.splitlines()) == 3
    assert r"\x1b[2J\n  [b]é" in table
