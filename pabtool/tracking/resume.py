"""Continuing a live run from what its folder holds, of which only the end is read."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
import pyarrow.dataset as ds

from pabtool.errors import PabError
from pabtool.records import Echo
from pabtool.store.checkpoints import load_checkpoints
from pabtool.store.reader import Run
from pabtool.tracking.aligned import SamePaths as SamePaths
from pabtool.tracking.history import in_order, logged_events
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.recorder import Event

RELEARNED = 5000
"""Without a checkpoint, estimators take in this many of the latest measurements again."""

_MAY_CHANGE = {
    *("budget", "link_share", "verify_bytes", "concurrency", "retrace_every"),
    *("store_packets", "keep"),
}
# Rows are in order of time only roughly, as a probe or an echo is stored some time after it ended.
_SLACK_SECONDS = 600.0
_MARK = "stored_up_to"


def check_resumable(run: Run, plan: Plan, command: str) -> None:
    """Refuse a plan under which the new rows would not mean what the old ones do."""
    if run.manifest.get("clock") != "live":
        raise PabError(f"{run.path} is not a live run, so it cannot be resumed; run it again")
    own = "experiment" if run.manifest.get("command") == "experiment" else "track"
    if (command == "experiment") != (own == "experiment"):
        raise PabError(f"{run.path} cannot go on under `{command}`; use `pabtool {own} --resume`")
    was = run.settings.model_dump() | {k: run.manifest[k] for k in ("estimators", "seed")}
    now = plan.settings.model_dump() | {"estimators": list(plan.estimators), "seed": plan.seed}
    for key in sorted(was.keys() - _MAY_CHANGE):
        if was[key] != now[key]:
            raise PabError(
                f"{run.path} was started with {key} = {was[key]}, which cannot change on resuming; "
                "leave it out, or start a new run"
            )


class Mark(NamedTuple):
    """A moment in a live run."""

    repeat: int
    seq: int
    time: float

    @classmethod
    def of(cls, tracker: Tracker) -> "Mark":
        return cls(tracker.repeat, tracker.seq, tracker.now())

    def arrays(self) -> dict[str, np.ndarray]:
        return {_MARK: np.array(self, float)}

    @classmethod
    def read(cls, checkpoint: Mapping[str, np.ndarray]) -> "Mark":
        repeat, seq, time = checkpoint[_MARK].tolist()
        return cls(int(repeat), int(seq), time)


def last_mark(run: Run) -> Mark:
    """Where the run ended. After a crash, events can be ahead of the measurements stored."""
    rows = filter(None, map(run.last_row, ("events", "observations", "echoes")))
    marks = [Mark(row["repeat"], row["seq"], row.get("taken") or row["time"]) for row in rows]
    return max(marks, default=Mark(0, 0, -math.inf))


def resumed(fresh: Callable[[], Tracker], run: Run) -> Tracker:
    """A tracker where its repeat of `run` ended, from the newest checkpoint that works."""
    end = last_mark(run)
    for checkpoint in load_checkpoints(run.path):
        tracker = fresh()
        try:
            mark = Mark.read(checkpoint)
            if mark.repeat != tracker.repeat or end.seq - mark.seq > RELEARNED:
                continue
            tracker.restore({name: array for name, array in checkpoint.items() if name != _MARK})
        except Exception:  # It may be of another version of a plugin, which can raise anything.
            continue
        _catch_up(tracker, run, mark, end)
        return tracker
    _catch_up(tracker := fresh(), run, None, end)
    return tracker


def restore(tracker: Tracker, run: Run) -> None:
    """Bring a new tracker to where its repeat of `run` ended, without a checkpoint."""
    _catch_up(tracker, run, None, last_mark(run))
    announce(tracker)


def announce(tracker: Tracker) -> None:
    tracker.happen(Event("resumed", f"the run goes on after measurement {tracker.seq}"))


def _catch_up(tracker: Tracker, run: Run, mark: Mark | None, end: Mark) -> None:
    """Take in what came after `mark`; without one, every event and the latest measurements."""
    if end.repeat != tracker.repeat:
        return
    log = (tracker.repeat, tracker.panel.lead)
    start = mark or _relearning_start(run, log, end)
    since = start.time - _SLACK_SECONDS
    measurements = run.measurements(*log, after=start.seq, since=since)
    echoes = run.echoes(*log, after=start.seq - 1, since=since)
    events = logged_events(run, *log, since if mark else None)
    if mark is not None:
        echoes = (step for step in echoes if step[:2] > mark[1:])
        events = (step for step in events if step[:2] > mark[1:])
    for _, step in in_order(measurements, events, echoes):
        if isinstance(step, Event):
            tracker.apply(step)
        elif isinstance(step, Echo):
            tracker.learn_echo(step)
        else:
            tracker.learn(step)
    tracker.seq = max(tracker.seq, end.seq)
    for table in ("estimates", "link_estimates"):
        if row := run.last_row(table, ds.field("repeat") == tracker.repeat):
            tracker.published_seq = max(tracker.published_seq, row["seq"])
    if tracker.published_seq >= tracker.seq:
        tracker.cadence.published()
    tracker.probe_bytes, tracker.failures = _totals(run, log)


def _relearning_start(run: Run, log: tuple[int, str], end: Mark) -> Mark:
    older = run.log_filter(*log) & (ds.field("seq") <= end.seq - RELEARNED)
    row = run.last_row("observations", older) if end.seq > RELEARNED else None
    return Mark(log[0], row["seq"], row["time"]) if row else Mark(log[0], 0, -math.inf)


def _totals(run: Run, log: tuple[int, str]) -> tuple[int, int]:
    """The bytes sent and the probes that failed: the snapshot's, and those stored after it."""
    sent, failed, later, since = 0, 0, run.log_filter(*log), None
    try:
        progress = run.snapshot().progress
    except PabError:
        progress = None
    if progress is not None and progress.repeat == log[0]:
        sent, failed = progress.probe_bytes, progress.failures
        later &= (ds.field("seq") > progress.seq) | (ds.field("time") > progress.time)
        since = progress.time - _SLACK_SECONDS
    for piece in run.pieces("probes", ["bytes", "ok"], later, since=since):
        sent += pc.sum(piece["bytes"]).as_py()
        failed += len(piece) - pc.sum(piece["ok"]).as_py()
    return sent, failed
