"""Progress on standard error: a live table on a terminal, and plain lines anywhere else."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from pabtool.cli.table import live_table
from pabtool.query.units import format_age, format_rate, format_speed, printable
from pabtool.query.view import View
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.recorder import Event

_LINE_SECONDS = 5.0
_TOLD = (
    "unreachable",
    "reachable",
    "route_change",
    "estimator_failed",
    "resumed",
    "membership",
    "deployment",
    "rate_change",
    "storing_paused",
    "storing_resumed",
)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


@contextmanager
def stopping() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a hang-up sets. A second Ctrl-C interrupts at once."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def interruptible(folder: Path) -> Iterator[None]:
    """For jobs that fill `folder`: SIGTERM unwinds them as Ctrl-C does, scratch files and all."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(
            f"Interrupted. {folder} holds an unfinished run." if folder.exists() else "Interrupted."
        )
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _every(seconds: float) -> Callable[[], bool]:
    """A function that says yes once in so many seconds."""
    last = time.monotonic()

    def due() -> bool:
        nonlocal last
        if time.monotonic() - last < seconds:
            return False
        last = time.monotonic()
        return True

    return due


@contextmanager
def watching(tracker: Pipeline, repeats: int = 1) -> Iterator[None]:
    """Show the tracker's estimates and notable events while the block lasts."""
    console = Console(stderr=True, highlight=False)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    due = _every(_LINE_SECONDS)
    noted: list[str] = []
    first, began = tracker.seq, time.monotonic()

    def headline(view: View) -> str:
        """With the time left, once a slice and its test trains have shown the pace."""
        line, done = _headline(view, tracker.planned, repeats), tracker.seq - first
        left = (repeats - tracker.repeat) * (tracker.planned or 0) - tracker.seq
        if left <= 0 or done <= tracker.settings.slice_length:
            return line
        return f"{line}, about {format_age((time.monotonic() - began) * left / done)} left"

    def watch(snapshot: Snapshot) -> None:
        notes = [printable(f"Note: {note}") for note in snapshot.notes]
        if console.is_interactive:
            view = View(snapshot)
            above = [Text(headline(view), "bold")]
            above += [Text(note, "yellow") for note in notes]
            taken = sum(len(text.wrap(console, console.width)) for text in above)
            table = live_table(view, max(1, console.height - 5 - taken), console.width)
            live.update(Group(*above, table), refresh=True)
            return
        for note in notes:
            if note not in noted:
                say(note)
        noted[:] = notes
        if due() or not snapshot.progress.running:
            say(headline(View(snapshot)))

    def listen(event: Event) -> None:
        if event.kind in _TOLD:
            subject = event.host or (event.src and f"{event.src} -> {event.dst}")
            words = f"{subject} {event.kind}: " if subject and event.kind != "rate_change" else ""
            console.print(Text(printable(words + event.reason)), soft_wrap=True)

    tracker.watchers.append(watch)
    tracker.listeners.append(listen)
    if console.is_interactive:
        live.start()
    try:
        yield
    finally:
        live.stop()
        tracker.watchers.remove(watch)
        tracker.listeners.remove(listen)


def _headline(view: View, planned: int | None, repeats: int) -> str:
    progress, found = view.snapshot.progress, view.stored
    traffic = f"{progress.probe_rate:.1f} of {progress.budget:g} Mbit/s"
    if progress.budget_share is not None:
        share = f"{100 * progress.budget_share:g}% of each path"
        traffic = f"{format_speed(progress.probe_rate)} (budget {share})"
    parts = [
        f"{progress.seq}{f'/{planned}' if planned else ''} measurements",
        f"{format_bytes(progress.probe_bytes)} sent",
        traffic,
    ]
    spare = progress.question == "spare"
    if (exact := found["usable" if spare else "reachable"] & ~found["at_least"]).any():
        widths = (found["upper"] - found["lower"])[exact]
        typical = np.median(widths / found["median"][exact])
        parts.append(f"intervals {f'{typical:.0%}' if spare else format_rate(widths.mean())} wide")
    if lost := np.count_nonzero(~found["reachable"]):
        parts.append(f"{lost} {'path' if lost == 1 else 'paths'} unreachable")
    return (f"repeat {progress.repeat + 1}/{repeats}: " if repeats > 1 else "") + ", ".join(parts)


def job_progress() -> Callable[[float, int], None]:
    """For `Workers`: says every few seconds how far the jobs are."""
    due, start = _every(_LINE_SECONDS), time.monotonic()

    def report(done: float, total: int) -> None:
        if done and due():
            left = (time.monotonic() - start) * (total - done) / done
            say(
                f"{done / total:.0%} done ({int(done)}/{total} jobs), about {format_age(left)} left"
            )

    return report
