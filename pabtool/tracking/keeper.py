"""Looks after a live run's folder from the loop: checkpoints, the manifest, the disk, readers."""

import time as wall
from collections.abc import Callable, Mapping
from typing import Any

from pabtool.errors import PabError
from pabtool.store.asked import end_asking, take_asked
from pabtool.store.checkpoints import checkpoint_bytes
from pabtool.store.lasting import DISK_FULL, LastingWriter
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.loop import Tracker
from pabtool.tracking.recorder import Event
from pabtool.tracking.resume import Mark

CHECKPOINT_SECONDS = 60.0
"""A resume takes in again what came after the last checkpoint, so this bounds its time."""
# Checkpoints of a large mesh are spaced out, to take at most a twentieth of the time.
_CHECKPOINT_SPACING = 20


class Keeper:
    """One of the tracker's watchers. `facts` gives what the manifest is to say at present."""

    def __init__(
        self, tracker: Tracker, writer: LastingWriter, facts: Callable[[], Mapping[str, Any]]
    ) -> None:
        self._tracker, self._writer, self._facts = tracker, writer, facts
        self._said: dict[str, Any] = {}
        self._paused = False
        self._due, self._rested = tracker.now() + CHECKPOINT_SECONDS, 0.0

    def __call__(self, snapshot: Snapshot) -> None:
        self._follow_facts()
        self._follow_disk()
        self._follow_readers(snapshot.progress.running)
        due = self._tracker.now() >= self._due and wall.monotonic() >= self._rested
        if due and snapshot.progress.running:
            self.checkpoint()

    def checkpoint(self) -> None:
        start = wall.monotonic()
        if (arrays := self._tracker.checkpoint()) is not None:
            try:
                content = checkpoint_bytes({**arrays, **Mark.of(self._tracker).arrays()})
            except ValueError:
                raise PabError(
                    "a plugin's checkpoint holds Python objects; it may hold only arrays of "
                    "numbers or text"
                ) from None
            self._writer.save_checkpoint(content)
        self._due = self._tracker.now() + CHECKPOINT_SECONDS
        self._rested = start + _CHECKPOINT_SPACING * (wall.monotonic() - start)

    def _follow_facts(self) -> None:
        facts = {"hosts": self._tracker.topology.hosts, **self._facts()}
        if facts == self._said:
            return
        if self._said and facts.get("deployment") != self._said.get("deployment"):
            self._tracker.happen(Event("deployment", "took up a deploy's hosts, keys and routes"))
        self._writer.amend(facts)
        self._said = facts

    def _follow_readers(self, running: bool) -> None:
        """An experiment's probes must not depend on who looks at it."""
        tracker, folder = self._tracker, self._writer.path
        if running and tracker.clock == "live" and not tracker.validators:
            tracker.wanted.add(take_asked(folder), tracker.network.now())
        else:
            end_asking(folder)

    def _follow_disk(self) -> None:
        if self._writer.paused == self._paused:
            return
        self._paused = not self._paused
        if self._paused:
            self._tracker.happen(Event("storing_paused", DISK_FULL))
        else:
            dropped = self._writer.take_dropped()
            loss = f"{dropped:,} rows did not fit in memory and are lost" if dropped else None
            reason = f"the disk has room again; {loss or 'no row was lost'}"
            self._tracker.happen(Event("storing_resumed", reason))
