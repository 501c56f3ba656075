"""Runs stored by released versions open whole. A sample is never edited or made again."""

from pathlib import Path

import pytest

import pabtool
from pab_analysis import online_table
from pabtool.tracking.batch import replay
from pabtool.tracking.plan import Plan

SAMPLES = Path(__file__).parent / "formats"
# Format 1 is a short demo in the lab.
ROWS = {
    1: {
        "accuracy": 40,
        "estimates": 144,
        "events": 4,
        "observations": 1583,
        "packets": 4239,
        "probes": 112,
        "test_set": 4,
        "trials": 48,
        "truth": 720,
    }
}


@pytest.mark.parametrize("version", ROWS)
def test_a_stored_run_can_be_read_queried_reported_and_replayed(version, tmp_path):
    run, rows = pabtool.Run(SAMPLES / str(version)), ROWS[version]
    assert {table: len(run.table(table)) for table in rows} == rows
    assert sum(len(m.z) for m in run.measurements()) == rows["observations"]
    assert sum(len(times.sent) for _, times in run.packet_times()) == rows["packets"]
    assert online_table(run).tests.sum() == rows["trials"]

    last = run.table("estimates").query("estimator == 'bp-grid'").tail(12)
    answers = pabtool.connect(run.path, max_age=float("inf")).estimates()
    assert [(a.src, a.dst) for a in answers] == list(zip(last.src, last.dst, strict=True))
    assert [a.safe_rate for a in answers] == pytest.approx(list(last.safe_rate), abs=5)

    again = replay(run.path, Plan(run.settings, ("bb",)), tmp_path / "again")
    assert again.table("observations").equals(run.table("observations"))
