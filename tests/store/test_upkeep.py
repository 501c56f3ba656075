"""Roll-ups, retention, and the history that is read from what they leave."""

import numpy as np
import pandas as pd
import pytest

from pabtool import Run
from pabtool.store import parts, rollups, upkeep
from pabtool.store.lasting import LastingWriter
from pabtool.store.timeline import events_between, path_history
from tests.store.filling import DAY, HOUR, START, STEP, Filler, rate


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    """Twenty days with keep=2d, in parts small enough to be merged and deleted."""
    folder = tmp_path_factory.mktemp("aged")
    with pytest.MonkeyPatch.context() as patch, Filler(folder, keep=2 * DAY) as run:
        patch.setattr(parts, "PART_ROWS", 500)
        patch.setattr(parts, "MERGE_PARTS", 2)
        for kind in ("membership", "node_down", "rate_change", "route_change"):
            run.event(kind)
        for days in (9, 8, 1, 0.5, 0.5, 0.5, 0.5):
            run.fill(days * DAY)
        run.event("node_down")
    return Run(folder)


def test_nothing_is_deleted_unless_keep_is_set(tmp_path):
    with Filler(tmp_path) as run:
        run.fill(40 * DAY)
    assert len(pd.read_parquet(tmp_path / "observations")) == 40 * DAY / STEP
    assert "deleted_before" not in Run(tmp_path).manifest


def test_keep_deletes_what_is_older_and_nothing_else(aged):
    cutoff = START + 18 * DAY + 900
    assert aged.manifest["deleted_before"] == cutoff
    assert "A replay starts afresh" in aged.manifest["notes"][0]
    observations = pd.read_parquet(aged.path / "observations")
    assert observations.time.tolist() == list(np.arange(cutoff + 60, START + 20 * DAY, STEP))
    assert pd.read_parquet(aged.path / "packets").seq.tolist() == observations.seq.tolist()
    assert pd.read_parquet(aged.path / "estimates").time.min() == START + 18 * DAY + 600
    assert aged.table("estimates_1h").time.min() == START + 3 * DAY
    assert len(aged.table("estimates_1d")) == 2 * 20


def test_events_that_explain_the_run_outlast_keep(aged):
    kinds = [event["kind"] for event in events_between(aged)]
    assert kinds == ["membership", "rate_change", "route_change", "node_down"]
    assert len(events_between(aged, since=START + DAY)) == 1
    assert len(events_between(aged, kinds=["rate_change"])) == 1


def test_a_roll_up_keeps_the_mean_and_the_worst(aged):
    day = aged.table("estimates_1d").query("src == 'a'").iloc[1]
    assert (day.time, day.seconds, day["count"]) == (START + DAY, DAY, DAY / STEP)
    assert (day.safe_rate, day.lower, day["median"], day.upper) == (32, 33, 45.5, 58)
    assert day.rtt == pytest.approx(0.02)
    assert np.isnan(day.capacity)


def test_rates_that_meant_nothing_are_not_rolled_up(tmp_path):
    with Filler(tmp_path) as run:
        run.fill(2 * STEP, age=None, median=999.0)
        run.fill(STEP, reachable=False, safe_rate=0.0)
        run.fill(STEP, at_least=True, median=999.0)
        run.fill(STEP)
        run.fill(5 * STEP, reachable=False)
    mixed, down = Run(tmp_path).table("estimates_10m").query("src == 'a'").itertuples()
    assert (mixed.median, mixed.safe_rate, mixed.at_least, mixed.reachable) == (10, 8, False, True)
    assert mixed.uptime == pytest.approx(2 / 3)
    assert not down.reachable
    assert np.isnan(down.safe_rate)


def test_a_period_is_rolled_up_once_across_steps_and_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(rollups, "_STEP_ROWS", 5)
    monkeypatch.setattr(parts, "_ROW_GROUP", 14)
    with Filler(tmp_path) as run:
        run.fill(HOUR + 3 * STEP)
        run.writer.close()
        run.writer = LastingWriter(tmp_path)
        run.writer.keep_up(None)
        run.fill(HOUR - 3 * STEP)
    assert Run(tmp_path).table("estimates_10m")["count"].tolist() == [5] * 24


def test_no_estimate_is_deleted_before_it_is_rolled_up(tmp_path, monkeypatch):
    monkeypatch.setattr(rollups, "_STEP_ROWS", 5)
    monkeypatch.setattr(parts, "_ROW_GROUP", 14)
    monkeypatch.setattr(upkeep, "_TURN_SECONDS", 0)
    with Filler(tmp_path, keep=STEP) as run:
        run.fill(HOUR)
        for _ in range(6):
            run.writer.flush()
    assert Run(tmp_path).table("estimates_10m")["count"].tolist() == [5] * 12


@pytest.mark.parametrize(
    ("since", "until", "periods"),
    [
        (19.99, None, {0}),
        (19, None, {600}),
        (17.5, 18.5, {3600, 600}),
        (5, 5.02, {3600}),
        (1, 2, {DAY}),
        (None, None, {DAY, 3600}),
    ],
)
def test_a_history_covers_its_range_from_the_tables_that_still_have_it(aged, since, until, periods):
    since, until = (None if day is None else START + day * DAY for day in (since, until))
    rows = path_history(aged, "a", "b", since, until).to_pandas()
    assert set(rows.seconds) == periods
    ends = rows.time + rows.seconds.clip(lower=STEP)
    assert rows.time[1:].tolist() == ends[:-1].tolist()
    assert -rows.seconds[0] <= rows.time[0] - (since or START) < STEP
    assert ends.iloc[-1] >= (until or START + 20 * DAY) >= rows.time.iloc[-1]
    assert rows.safe_rate.tolist() == (rate(rows.time) - 2).tolist()


def test_a_history_ends_with_estimates_that_are_not_rolled_up_yet_and_is_thinned(tmp_path):
    with Filler(tmp_path) as run:
        run.fill(3 * HOUR + 2 * STEP)
    rows = path_history(Run(tmp_path), "b", "a").to_pandas()
    assert rows.seconds.tolist() == [600] * 18 + [0, 0]
    thinned = path_history(Run(tmp_path), "b", "a", most=6).to_pandas()
    assert thinned.time.tolist() == rows.time[[0, 4, 8, 12, 16, 19]].tolist()
    assert not len(path_history(Run(tmp_path), "a", "nobody"))


def test_a_history_opens_only_the_files_in_its_range(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    with Filler(tmp_path) as run:
        for _ in range(12):
            run.fill(600)
    parts.list_parts(tmp_path / "estimates")[2].write_bytes(b"not parquet")
    assert len(path_history(Run(tmp_path), "a", "b", since=START + 11 * 600)) == 5


def test_a_damaged_old_part_is_reported_and_does_not_stop_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    with Filler(tmp_path, keep=HOUR) as run:
        run.fill(600)
        (damaged := parts.list_parts(tmp_path / "observations")[0]).write_bytes(b"not parquet")
        run.fill(2 * HOUR)
        run.fill(600)
        assert damaged.name in Run(tmp_path).snapshot().notes[0]
        damaged.unlink()
        run.fill(600)
        run.fill(600)
    assert not Run(tmp_path).snapshot().notes
