"""Runs stored by released versions open whole. A sample is never edited or made again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import pabtool
from pab_analysis import online_table
from pabtool.query.folder import RunFolder
from pabtool.service.app import create_app
from pabtool.store import parts
from pabtool.store.parts import list_parts
from pabtool.store.schema import FORMAT_VERSION
from pabtool.store.timeline import path_history
from pabtool.store.writer import RunWriter
from pabtool.tracking.batch import replay
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import Controls, track
from tests.store.outsiders import shapes
from tests.tracking.fakes import FakeNetwork, star
from tests.tracking.wan import LiveWan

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


def test_every_format_has_a_sample():
    assert {folder.name for folder in SAMPLES.iterdir()} == set(
        map(str, range(1, FORMAT_VERSION + 1))
    )


def test_format_2_opens_whole_and_replays_and_resumes(tmp_path):
    """It is a simulated monitor's run for the spare rate, in which h3 joins and h1 leaves."""
    run = pabtool.Run(shutil.copytree(SAMPLES / "2", tmp_path / "run"))
    rows = {file.name: len(pd.read_parquet(file)) for file in run.path.iterdir() if file.is_dir()}
    assert {table: len(run.table(table)) for table in rows} == rows
    measurements = list(run.measurements())
    assert len(measurements) == rows["observations"] > 10
    assert all(m.reading is not None for m in measurements)
    assert len(list(run.echoes())) == rows["echoes"] > 0
    assert (run.latest_topology.hosts, run.latest_topology.retired) == (("h1", "h2", "h3"), (0, 1))
    assert len(path_history(run, "h1", "h2")) > 0
    answer = pabtool.connect(run.path, max_age=float("inf")).estimate("h2", "h3")
    assert answer.median == pytest.approx(50, rel=0.1)

    plan = Plan(run.settings)
    last = replay(run.path, plan, tmp_path / "again").table("estimates").iloc[-1]
    assert last["median"] == pytest.approx(50, rel=0.1)
    network = LiveWan(star(["h2", "h3"]), run.settings)
    controls = Controls("monitor", resume=True, lasting=True)
    later = track(network, plan, run.path, measurements=len(measurements) + 2, controls=controls)
    assert len(later.table("observations")) == len(measurements) + 2


def test_format_1_resumes_with_its_rows_and_the_new_columns_in_every_file(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    monkeypatch.setattr(parts, "MERGE_PARTS", 2)
    old = pabtool.Run(SAMPLES / "1")
    folder = shutil.copytree(old.path, tmp_path / "run")
    plan = Plan(old.settings, tuple(old.manifest["estimators"]))
    controls = Controls("monitor", resume=True, lasting=True)
    run = track(FakeNetwork(old.topology), plan, folder, measurements=80, controls=controls)
    assert (run.manifest["format_version"], run.manifest["question"]) == (FORMAT_VERSION, "paper")
    assert run.table("observations").seq.unique().tolist() == list(range(1, 81))
    for table, count in ROWS[1].items():
        assert run.table(table).head(count).equals(old.table(table))
        assert set(shapes(folder / table).values()) == {run.table(table).shape}
    assert len(list_parts(folder / "observations")) == 1
    assert create_app(RunFolder(folder), None).test_client().get("/metrics").status_code == 200


def test_format_1_is_served_with_its_history():
    client = create_app(RunFolder(SAMPLES / "1"), None).test_client()
    history = client.get("/api/path?src=h1&dst=h2").json["history"]
    assert [point["seq"] for point in history] == [10, 20, 30, 40, 50, 60]


def test_an_upgrade_that_was_cut_short_reads_and_is_finished_later(tmp_path):
    folder = shutil.copytree(SAMPLES / "1", tmp_path / "run")
    (first,) = list_parts(folder / "probes")
    with RunWriter(folder) as writer:
        writer.write("probes", {"repeat": 0, "seq": 61, "lead": 4})
    shutil.copy(SAMPLES / "1" / "probes" / first.name, first)
    expected = [0] * ROWS[1]["probes"] + [4]
    assert pabtool.Run(folder).table("probes").lead.tolist() == expected
    RunWriter(folder).close()
    assert pd.read_parquet(folder / "probes").lead.tolist() == expected
