import errno
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from pabtool import PabError, Run
from pabtool.store import parts
from pabtool.store.writer import RunWriter
from tests.store.outsiders import shapes
from tests.tracking.fakes import star


def add(writer, first, count=10):
    seq = np.arange(first, first + count)
    writer.write("truth", {"repeat": 0, "seq": seq, "src": "a", "dst": "b", "pab": seq / 2})


@pytest.fixture
def writer(tmp_path):
    with RunWriter.create(tmp_path / "run", star(), {}) as writer:
        yield writer


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 20)
    monkeypatch.setattr(parts, "MERGE_PARTS", 4)


def test_pandas_reads_each_table_while_the_run_goes_on(writer):
    assert "reason" in pd.read_parquet(writer.path / "events").columns
    add(writer, 0)
    writer.write("truth", {"repeat": 0, "seq": 10, "src": "a", "pab": np.nan})
    writer.flush()
    frame = pd.read_parquet(writer.path / "truth")
    assert frame.seq.tolist() == list(range(11))
    assert frame[["dst", "pab"]].isna().sum().tolist() == [1, 1]


def test_pandas_polars_and_duckdb_read_a_table_while_a_part_is_being_written(writer, monkeypatch):
    add(writer, 0)
    writer.flush()
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(shapes(writer.path / "truth")))
    add(writer, 10)
    writer.flush()
    assert seen == [dict.fromkeys(["pandas", "polars", "duckdb"], (10, 5))]
    assert set(shapes(writer.path / "trials").values()) == {(0, 12)}


def test_an_estimate_is_never_stored_before_its_observations_and_events(writer, monkeypatch):
    order = []
    monkeypatch.setattr(parts.PartWriter, "append", lambda _, rows: order.append(rows["seq"][0]))
    with writer._storing:
        for seq, table in [(3, "estimates"), (2, "observations"), (1, "events")]:
            writer.write(table, {"seq": seq})
    writer.flush()
    assert [seq.as_py() for seq in order] == [1, 2, 3]


def test_parts_are_merged_and_keep_every_row_in_order(small_parts, writer):
    for first in range(0, 850, 10):
        add(writer, first)
        writer.flush()
    assert len(list((writer.path / "truth").iterdir())) == 10 + 3
    assert pd.read_parquet(writer.path / "truth").seq.tolist() == list(range(850))


def test_a_reader_is_not_disturbed_by_a_merge(small_parts, writer):
    for first in (0, 20, 40):
        add(writer, first, 20)
        writer.flush()
    batches = Run(writer.path).batches("truth")
    seen = [next(batches)]
    add(writer, 60, 20)
    writer.flush()
    assert len(list((writer.path / "truth").iterdir())) == 1
    assert pd.concat([*seen, *batches]).seq.tolist() == list(range(60))


def test_a_crash_in_the_middle_of_a_merge_doubles_no_row(small_parts, tmp_path):
    with RunWriter.create(tmp_path / "run", star(), {}) as writer:
        for first in range(0, 80, 20):
            shutil.copytree(writer.path / "truth", tmp_path / "kept", dirs_exist_ok=True)
            add(writer, first, 20)
            writer.flush()
    shutil.copytree(tmp_path / "kept", writer.path / "truth", dirs_exist_ok=True)
    assert Run(writer.path).table("truth").seq.tolist() == list(range(80))
    with RunWriter(writer.path) as again:
        add(again, 80)
    assert pd.read_parquet(writer.path / "truth").seq.tolist() == list(range(90))


def test_rows_reach_the_disk_unasked_and_survive_kill_9(tmp_path):
    script = (
        "import sys, time; from pathlib import Path; from tests.store.test_writer import *\n"
        "add(RunWriter.create(Path(sys.argv[1]), star(), {}), 0); time.sleep(60)"
    )
    run = tmp_path / "run"
    with subprocess.Popen([sys.executable, "-c", script, run]) as child:
        while child.poll() is None and not (
            (run / "manifest.json").exists() and len(Run(run).table("truth"))
        ):
            time.sleep(0.1)
        assert child.poll() is None
        child.kill()
    assert len(pd.read_parquet(run / "truth")) == 10
    RunWriter(run).close()


def test_a_full_disk_is_one_error_and_leaves_what_was_stored(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    writer = RunWriter.create(tmp_path / "run", star(), {})
    add(writer, 0)
    writer.flush()
    monkeypatch.setattr(os, "fsync", full)
    add(writer, 10)
    with pytest.raises(PabError, match=r"No space left.*--resume"):
        writer.close()
    assert pd.read_parquet(writer.path / "truth").seq.tolist() == list(range(10))
    assert len(list((writer.path / "truth").iterdir())) == 1


def test_a_second_writer_is_refused(writer):
    with pytest.raises(PabError, match="another pabtool is writing"):
        RunWriter(writer.path)


def test_a_newer_format_is_refused_with_advice(writer):
    (writer.path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(PabError, match=r"format 99.*upgrade pabtool"):
        Run(writer.path)


def test_a_damaged_part_is_named(writer):
    (part,) = (writer.path / "truth").iterdir()
    part.write_bytes(b"not parquet")
    with pytest.raises(PabError, match=part.name):
        Run(writer.path).table("truth")
