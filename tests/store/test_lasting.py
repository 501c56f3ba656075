"""A full disk, and checkpoints."""

import errno
import os
import pickle
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from pabtool import PabError, Run
from pabtool.store import backlog, parts
from pabtool.store.checkpoints import checkpoint_bytes, load_checkpoints, save_checkpoint
from tests.store.filling import DAY, STEP, Filler
from tests.store.outsiders import shapes


class Disk:
    """While `full`, only the snapshot fits, and only in the room of the reserve."""

    def __init__(self, folder, monkeypatch):
        self.full, sync = False, os.fsync

        def fsync(descriptor):
            snapshot = any(folder.glob(".latest.npz*"))
            if self.full and not (snapshot and not (folder / backlog.RESERVE_FILE).exists()):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            sync(descriptor)

        monkeypatch.setattr(os, "fsync", fsync)


@pytest.fixture
def disk(tmp_path, monkeypatch):
    return Disk(tmp_path, monkeypatch)


def stored(folder, table="observations"):
    return Run(folder).table(table).seq.tolist()


def test_a_full_disk_pauses_storing_says_so_and_loses_nothing(tmp_path, disk):
    with Filler(tmp_path) as run:
        run.fill(5 * STEP)
        disk.full = True
        run.writer.amend({"seed": 9})
        run.fill(5 * STEP)
        run.fill(5 * STEP)
        assert run.writer.paused
        assert stored(tmp_path) == [1, 2, 3, 4, 5]
        snapshot = Run(tmp_path).snapshot()
        assert snapshot.progress.time > run.now
        assert "disk is full" in snapshot.notes[0]
        disk.full = False
        run.fill(5 * STEP)
        assert (run.writer.paused, run.writer.take_dropped()) == (False, 0)
    assert stored(tmp_path) == stored(tmp_path, "packets") == list(range(1, 21))
    assert Run(tmp_path).table("estimates_10m")["count"].tolist() == [5] * 8
    assert (Run(tmp_path).manifest["seed"], Run(tmp_path).snapshot().notes) == (9, ())
    assert not (tmp_path / backlog.RESERVE_FILE).exists()


def test_a_long_pause_holds_bounded_memory_and_owns_up_to_its_losses(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_WAITING_BYTES", 1_000_000)
    with Filler(tmp_path) as run:
        run.fill(STEP)
        disk.full, before = True, pa.total_allocated_bytes()
        for _ in range(20):
            run.fill(DAY)
        assert pa.total_allocated_bytes() - before < 1_600_000
        run.event("node_down")
        run.event("membership")
        run.writer.flush()
        disk.full = False
        run.writer.flush()
        kept = sum(len(stored(tmp_path, t)) for t in ("observations", "packets", "estimates"))
        assert run.writer.take_dropped() == 4 * run.seq - kept + 1
    assert len(stored(tmp_path)) > len(stored(tmp_path, "packets")) > 1
    assert Run(tmp_path).table("events").kind.tolist() == ["membership"]
    assert "were lost while the disk was full" in Run(tmp_path).manifest["notes"][0]


def test_keep_makes_room_on_a_full_disk(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    with Filler(tmp_path, keep=DAY) as run:
        run.fill(DAY / 2)
        run.fill(DAY / 4)
        disk.full = True
        run.fill(DAY)
        assert stored(tmp_path)[0] > DAY / 2 / STEP
        disk.full = False


def test_stopping_while_the_disk_is_full_is_an_error(tmp_path, disk):
    run = Filler(tmp_path)
    disk.full = True
    run.fill(STEP)
    with pytest.raises(PabError, match="last 4 rows are lost"):
        run.writer.close()


def test_the_last_part_keeps_its_size_while_it_grows_as_polars_needs(tmp_path):
    with Filler(tmp_path) as run:
        run.fill(STEP)
        (part,) = (tmp_path / "observations").iterdir()
        size = part.stat().st_size
        run.fill(DAY)
        assert part.stat().st_size == size
        assert {rows for rows, _ in shapes(part.parent).values()} == {721}
    assert part.stat().st_size < size / 10


def numbers(folder):
    return [int(arrays["a/n"]) for arrays in load_checkpoints(folder)]


def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path):
    for n in (1, 2, 3):
        save_checkpoint(tmp_path, checkpoint_bytes({"a/n": np.array(n), "x": np.zeros(1000)}))
    assert numbers(tmp_path) == [3, 2]
    whole = (tmp_path / "checkpoint.npz").read_bytes()
    for damaged in (b"", whole[:-30], whole[:4000] + b"\1" + whole[4001:]):
        (tmp_path / "checkpoint.npz").write_bytes(damaged)
        assert numbers(tmp_path) == [2]


class Payload:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return os.mkdir, (self.mark,)


def test_a_checkpoint_never_holds_or_runs_code(tmp_path):
    objects = np.array([Payload(str(tmp_path / "ran"))])
    with pytest.raises(ValueError, match="allow_pickle"):
        checkpoint_bytes({"a/n": objects})
    np.savez(tmp_path / "checkpoint.npz", n=objects)
    with zipfile.ZipFile(tmp_path / "checkpoint-previous.npz", "w") as archive:
        archive.writestr("a/n.npy", pickle.dumps(objects))
    assert numbers(tmp_path) == []
    assert not (tmp_path / "ran").exists()
