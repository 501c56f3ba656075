"""The writer of a run that is left alone: it keeps the folder up, and waits out a full disk."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from pabtool.errors import PabError
from pabtool.files import is_disk_full, unless_disk_full
from pabtool.store.backlog import Backlog, Reserve
from pabtool.store.checkpoints import save_checkpoint
from pabtool.store.manifest import read_manifest, write_manifest
from pabtool.store.snapshot import SNAPSHOT_FILE
from pabtool.store.upkeep import Upkeep
from pabtool.store.writer import RunWriter

DISK_FULL = "The disk is full, so new rows wait in memory. Make room, or set a shorter keep."
_DELETED = (
    "Rows older than keep have been deleted. A replay starts afresh from the first measurement "
    "that is left, so its early estimates differ from the live ones."
)
_DROPPED = (
    "Measurements were lost while the disk was full. A replay goes without them, so its estimates "
    "differ from the live ones after that."
)


class LastingWriter(RunWriter):
    """`paused` says whether the disk is full. Any other fault in storing still ends the run."""

    _live = True

    def __init__(self, path: Path) -> None:
        self.paused = False
        self._backlog, self._reserve = Backlog(), Reserve(path)
        self._upkeep: Upkeep | None = None
        self._upkeep_fault: str | None = None
        self._checkpoint: bytes | None = None
        self._amendments: dict[str, Any] = {}
        self._now: float | None = None
        super().__init__(path)

    def keep_up(self, keep: float | None) -> None:
        """From now on, roll estimates up, and delete rows that are `keep` seconds old."""
        self._upkeep = Upkeep(self.path, keep, self._open, self._announce_deletion)

    def amend(self, changes: Mapping[str, Any]) -> None:
        """Change the manifest, as soon as there is room."""
        with self._adding:
            self._amendments |= changes

    def save_checkpoint(self, content: bytes) -> None:
        """It is stored after the rows that were written before it."""
        with self._adding:
            self._checkpoint = content

    def take_dropped(self) -> int:
        """The number of rows that found no room in memory either, since the last call."""
        with self._storing:
            dropped, self._backlog.dropped = self._backlog.dropped, {}
        return sum(dropped.values())

    def _flush(self) -> None:
        with self._adding:
            checkpoint, self._checkpoint = self._checkpoint, None
        tables, snapshot = self._take()
        self._backlog.add(tables)
        self._now = self._now if snapshot is None else snapshot.progress.time
        with self._if_room():
            self._store_backlog()
            self.paused = False
            if checkpoint is not None:
                save_checkpoint(self.path, checkpoint)
        if snapshot is not None:
            notes = filter(None, (DISK_FULL if self.paused else None, self._upkeep_fault))
            with self._if_room():
                replace(snapshot, notes=(*snapshot.notes, *notes)).save(self.path)
        with self._if_room():
            self._maintain()

    def _store_backlog(self) -> None:
        if not (self._backlog.waiting or self._amendments or self.paused):
            return
        if not self._closing.is_set():
            snapshot = self.path / SNAPSHOT_FILE
            self._reserve.hold(snapshot.stat().st_size if snapshot.exists() else 0)
        holed = self._backlog.dropped.keys() & {"observations", "echoes", "events"}
        if holed or self._amendments:
            amendments = dict(self._amendments)
            self._change_manifest(amendments, _DROPPED if holed else None)
            with self._adding:
                self._amendments = {
                    key: value
                    for key, value in self._amendments.items()
                    if key not in amendments or amendments[key] is not value
                }
        for name, table in self._tables.items():
            if name in self._backlog.waiting:
                table.append(self._backlog.waiting[name])
                del self._backlog.waiting[name]

    def _maintain(self) -> None:
        """A damaged old part is no reason to stop measuring."""
        try:
            if self._upkeep is not None and self._now is not None:
                if not self.paused:
                    with self._if_room():
                        self._upkeep.roll_up(self._now)
                self._upkeep.delete(self._now)
            if not self.paused:
                # A merge needs room for a while. Without it, there are only more files.
                with unless_disk_full():
                    self._compact()
            self._upkeep_fault = None
        except (PabError, pa.ArrowInvalid) as error:
            self._upkeep_fault = f"Old rows are not being rolled up, merged or deleted: {error}."

    def _announce_deletion(self, before: float) -> None:
        # On a full disk, deleting is what makes room for the notice.
        with unless_disk_full():
            self._change_manifest({"deleted_before": before}, _DELETED)

    def _change_manifest(self, changes: Mapping[str, Any], note: str | None) -> None:
        manifest = read_manifest(self.path) | dict(changes)
        if note is not None and note not in manifest.get("notes", []):
            manifest["notes"] = [*manifest.get("notes", []), note]
        write_manifest(self.path, manifest)

    @contextmanager
    def _if_room(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not is_disk_full(error):
                raise
            self.paused = True
            self._reserve.release()

    def close(self) -> None:
        self._closing.set()
        with self._storing, suppress(OSError):
            self._reserve.release()
        super().close()
        if self._backlog.waiting:
            rows = sum(map(len, self._backlog.waiting.values()))
            raise PabError(
                f"cannot write {self.path}: No space left, so its last {rows} rows are lost. What "
                "was stored is readable; make room, and continue with --resume or `pabtool monitor`"
            )
