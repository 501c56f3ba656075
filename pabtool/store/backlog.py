"""Rows that wait for room on the disk, and the room that is held back for that day."""

import errno
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds

from pabtool.files import write_atomically
from pabtool.store.schema import TOPOLOGY_EVENTS

MOST_WAITING_BYTES = 64_000_000
RESERVE_FILE = ".reserve"

# A replay makes these again or does without them, so they give way when half the room is used.
_DISPENSABLE = ("packets", "estimates", "link_estimates")
_MOST_CHUNKS = 50
_LEAST_RESERVE_BYTES = 1_000_000


class Backlog:
    """`waiting` has the rows of each table. `dropped` counts those for which there was no room."""

    def __init__(self) -> None:
        self.waiting: dict[str, pa.Table] = {}
        self.dropped: dict[str, int] = {}

    def add(self, tables: dict[str, pa.Table]) -> None:
        used = sum(rows.nbytes for rows in self.waiting.values()) / MOST_WAITING_BYTES
        for name, offered in tables.items():
            rows = offered
            if used >= (0.5 if name in _DISPENSABLE else 1):
                needed = ds.field("kind").isin(TOPOLOGY_EVENTS)
                rows = offered.filter(needed) if name == "events" else offered.slice(0, 0)
                self.dropped[name] = self.dropped.get(name, 0) + len(offered) - len(rows)
            if not len(rows):
                continue
            if name in self.waiting:
                rows = pa.concat_tables([self.waiting[name], rows])
            # Each chunk costs more memory than a few rows do.
            scattered = rows.column(0).num_chunks > _MOST_CHUNKS
            self.waiting[name] = rows.combine_chunks() if scattered else rows


class Reserve:
    """A file that is given up when the disk fills, so that snapshots can still be written."""

    def __init__(self, run: Path) -> None:
        self._file = run / RESERVE_FILE

    def hold(self, snapshot_bytes: int) -> None:
        """Raises OSError unless there is room for it twice, so that storing does not stutter."""
        size = max(_LEAST_RESERVE_BYTES, 2 * snapshot_bytes)
        if self._file.exists() and self._file.stat().st_size >= 0.75 * size:
            return
        if shutil.disk_usage(self._file.parent).free < 2 * size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write_atomically(self._file, os.urandom(size))  # Zeros would be compressed away.

    def release(self) -> None:
        self._file.unlink(missing_ok=True)
