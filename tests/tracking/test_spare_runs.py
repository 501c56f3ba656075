"""A monitor's run for the spare rate, from its first host to its replay."""

import json
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from pabtool import Run, Settings
from pabtool.store.checkpoints import load_checkpoints
from pabtool.tracking.batch import replay
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.resume import resumed
from pabtool.tracking.runs import Controls, track
from tests.tracking.fakes import star
from tests.tracking.wan import START, LiveWan

PLAN = Plan(Settings(epsilon="auto", verify_bytes=0, budget=1, publish_every=3))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A host joins, a checkpoint is lost, and a link slows down while the monitor is away."""
    folder = tmp_path_factory.mktemp("spare")
    stages = [("ab", None, 3), ("abc", None, 8), ("abc", None, 28), ("abc", {"c-up": 15}, 45)]
    for stage, (hosts, rates, seconds) in enumerate(stages):
        if stage == 2:
            (folder / "checkpoint.npz").unlink()
        network = LiveWan(star(hosts), PLAN.settings, START + 60 * stage, rates)
        controls = Controls("monitor", resume=stage > 0, lasting=True)
        run = track(network, PLAN, folder, duration=seconds, controls=controls)
    return run


def test_it_replays_exactly(run, tmp_path):
    again = replay(run.path, PLAN, tmp_path)
    assert run.table("estimates").query("src == 'c'").rtt.notna().any()
    for table in ("observations", "echoes", "estimates"):
        assert_frame_equal(run.table(table), again.table(table), check_exact=True)


def test_the_change_is_one_event_that_blames_its_link(run):
    (data,) = map(json.loads, run.table("events").query("kind == 'rate_change'").data)
    assert (data["link"], data["direction"], data["count"]) == ("c-up", "down", 2)
    assert data["paths"][0]["after"] == pytest.approx(15, rel=0.15)


def test_an_older_checkpoint_and_the_rows_after_it_give_all_that_was_learned(run, tmp_path):
    folder = shutil.copytree(run.path, tmp_path / "run")
    whole = next(load_checkpoints(folder))
    (folder / "checkpoint.npz").unlink()
    network = LiveWan(run.latest_topology, PLAN.settings)
    again = resumed(lambda: Tracker(network, PLAN), Run(folder)).checkpoint()
    learned = [name for name in whole if name.startswith(("evidence", "health", "panel"))]
    assert len(learned) > 10
    for name in learned:
        np.testing.assert_array_equal(again[name], whole[name], name)
