"""Writes a run folder while the run goes on."""

import fcntl
import json
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TextIO

import pyarrow as pa
import pyarrow.parquet as pq

from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.store.manifest import TOPOLOGY_FILE, write_manifest
from pabtool.store.parts import PartWriter, list_parts
from pabtool.store.scan import scan
from pabtool.store.schema import ROLLUPS, SCHEMAS
from pabtool.store.sink import MemorySink, Rows
from pabtool.store.snapshot import SNAPSHOT_FILE, Snapshot
from pabtool.topology.model import Topology

FLUSH_SECONDS = 2.0
LOCK_FILE = ".lock"
SCRATCH_PREFIX = ".pabtool-scratch-"
_MAX_PENDING_ROWS = 100_000


def check_unused(folder: Path) -> None:
    """Refuse a folder that holds anything: a run is never overwritten."""
    held = folder.iterdir() if folder.is_dir() else [folder] if folder.exists() else []
    names = {file.name for file in held if not file.name.startswith(SCRATCH_PREFIX)}
    # The root of a disk of its own always has lost+found.
    if names - {"lost+found"} and not _never_began(folder, names):
        raise PabError(
            f"{folder} already exists and is never overwritten; choose another with -o "
            "(track and experiment can continue a run with --resume)"
        )


def _never_began(folder: Path, names: set[str]) -> bool:
    """Whether a writer died while it made the folder, before the manifest and any row."""
    own = {LOCK_FILE, TOPOLOGY_FILE, *SCHEMAS}
    if LOCK_FILE not in names or any(n not in own and not n.endswith(".partial") for n in names):
        return False
    return not any(next(scan(folder / name), None) for name in SCHEMAS)


def claim(folder: Path) -> TextIO:
    """The right to write `folder`, until the file is closed or the process ends in any way."""
    lock = (folder / LOCK_FILE).open("a")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise PabError(f"another pabtool is writing {folder}; stop it first") from None
    return lock


class RunWriter(MemorySink):
    """The one writer of a run folder. A thread stores what is pending every `FLUSH_SECONDS`.

    Opening a folder that already has tables appends to them. Use it as a context manager.
    """

    wants_snapshots = True
    _live = False

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._claim = claim(path)
        for file in path.glob(".*.partial"):
            file.unlink()
        # After a crash, every stored estimate must have its observations, and every observation
        # the route changes before it. So those tables are stored first.
        first = dict.fromkeys(["events", "observations", "echoes", *self.schemas])
        self._tables: dict[str, PartWriter] = {}
        for name in first:
            if name not in ROLLUPS or (path / name).exists():
                self._open(name)
        self._snapshot: Snapshot | None = None
        self._error: Exception | None = None
        self._adding = threading.Lock()
        self._storing = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, daemon=True)
        self._thread.start()

    @classmethod
    def create(cls, path: Path, topology: Topology, manifest: Mapping[str, Any]) -> Self:
        check_unused(path)
        path.mkdir(parents=True, exist_ok=True)
        writer = cls(path)
        write_atomically(path / TOPOLOGY_FILE, json.dumps(topology.to_json()) + "\n")
        write_manifest(path, manifest)
        return writer

    def declare(self, table: str, columns: Sequence[tuple[str, str]]) -> None:
        super().declare(table, columns)
        with self._store():
            self._open(table)

    def _open(self, table: str) -> PartWriter:
        if table not in self._tables:
            schema = self.schemas.get(table, pa.schema([]))
            self._tables[table] = PartWriter(self.path / table, schema, self._live)
        return self._tables[table]

    def write(self, table: str, columns: Mapping[str, Any]) -> None:
        self._check()
        with self._adding:
            super().write(table, columns)
        if self._count > _MAX_PENDING_ROWS:
            self.flush()

    def save_snapshot(self, snapshot: Snapshot) -> None:
        self._check()
        with self._adding:
            self._snapshot = snapshot
        if not (self.path / SNAPSHOT_FILE).exists():
            self.flush()

    def flush(self) -> None:
        with self._store():
            self._flush()

    def _flush(self) -> None:
        tables, snapshot = self._take()
        for name, table in self._tables.items():
            if name in tables:
                table.append(tables[name])
        if snapshot is not None:
            snapshot.save(self.path)
        self._compact()

    def _take(self) -> tuple[dict[str, pa.Table], Snapshot | None]:
        """What is pending, which then no longer is."""
        with self._adding:
            rows, self._rows, self._count = self._rows, defaultdict(Rows), 0
            snapshot, self._snapshot = self._snapshot, None
        return {name: added.table(self.schemas[name]) for name, added in rows.items()}, snapshot

    def _compact(self) -> None:
        for table in self._tables.values():
            table.compact()

    def absorb(self, other: Path) -> None:
        """Append the tables, and take over the snapshot, that another writer left in `other`."""
        self.flush()
        with self._store():
            for folder in sorted(other.iterdir()):
                for file in list_parts(folder):
                    with pq.ParquetFile(file) as part:
                        self.schemas.setdefault(folder.name, part.schema_arrow)
                        table = self._open(folder.name)
                        for group in range(part.num_row_groups):
                            table.append(part.read_row_group(group, use_threads=False))
                            table.compact()
            if (other / SNAPSHOT_FILE).exists():
                write_atomically(self.path / SNAPSHOT_FILE, (other / SNAPSHOT_FILE).read_bytes())

    @contextmanager
    def _store(self) -> Iterator[None]:
        """After one failure nothing more is stored, so that the tables have no hole."""
        with self._storing:
            self._check()
            try:
                yield
            except Exception as error:
                self._error = error
                self._check()

    def _check(self) -> None:
        if isinstance(self._error, OSError):
            raise PabError(
                f"cannot write {self.path}: {self._error.strerror or self._error}. What was stored "
                "is readable; make room, and continue a live run with --resume"
            ) from self._error
        if self._error is not None:
            raise self._error

    def _keep_flushing(self) -> None:
        while not self._closing.wait(FLUSH_SECONDS):
            try:
                self.flush()
            except Exception:
                return  # The next write raises it, in the thread that can stop the run.

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        try:
            self.flush()
            for table in self._tables.values() if self._live else ():
                table.close_hole()
        finally:
            self._claim.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()
