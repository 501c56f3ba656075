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
from rich.table import Table
from rich.text import Text

from pabtool.query.answers import PathEstimate
from pabtool.query.text import format_age, format_path, format_rate, printable
from pabtool.query.view import View
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.recorder import Event

_LINE_SECONDS = 5.0
_BAR_CELLS = 24
_TOLD = ("unreachable", "reachable", "route_change", "estimator_failed", "resumed")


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

    def watch(snapshot: Snapshot) -> None:
        line = _headline(snapshot, tracker.planned, repeats)
        if console.is_interactive:
            table = _table(snapshot, rows=max(1, console.height - 6))
            live.update(Group(Text(line, "bold"), table), refresh=True)
        elif due() or not snapshot.progress.running:
            say(line)

    def listen(event: Event) -> None:
        if event.kind in _TOLD:
            subject = event.host or (event.src and f"{event.src} -> {event.dst}")
            words = f"{subject} {event.kind}: " if subject else ""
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


def _headline(snapshot: Snapshot, planned: int | None, repeats: int) -> str:
    progress, found = snapshot.progress, snapshot.estimates
    parts = [
        f"{progress.seq}{f'/{planned}' if planned else ''} measurements",
        f"{format_bytes(progress.probe_bytes)} sent",
        f"{progress.probe_rate:.1f} of {progress.budget:g} Mbit/s",
    ]
    if (exact := snapshot.reachable & ~found.at_least).any():
        width = float((found.upper - found.lower)[exact].mean())
        parts.append(f"intervals {format_rate(width)} wide")
    if lost := np.count_nonzero(~snapshot.reachable):
        parts.append(f"{lost} paths unreachable")
    return (f"repeat {progress.repeat + 1}/{repeats}: " if repeats > 1 else "") + ", ".join(parts)


def _table(snapshot: Snapshot, rows: int) -> Table:
    estimates = View(snapshot).estimates
    table = Table(box=None, pad_edge=False, header_style="dim", caption_justify="left")
    if len(estimates) > rows:
        table.caption = f"the {rows} slowest of {len(estimates)} paths; `pabtool query` lists all"
        estimates = sorted(estimates, key=lambda e: (e.state == "unmeasured", e.safe_rate or 0))
    table.add_column("path", no_wrap=True)
    for name in ("safe", "median", "interval"):
        table.add_column(name, justify="right", no_wrap=True)
    table.add_column(f"0 to {snapshot.rates[-1]:g} Mbit/s", no_wrap=True)
    table.add_column("", no_wrap=True)
    for estimate in estimates[:rows]:
        table.add_row(Text(format_path(estimate)), *_cells(estimate, float(snapshot.rates[-1])))
    return table


def _cells(e: PathEstimate, top: float) -> list[Text | str]:
    if e.lower is None or e.state == "unmeasured":
        age = "" if e.age is None else f", estimate {format_age(e.age)} old"
        return ["-", "-", "-", Text(e.state + age, "red" if e.lower is None else "dim"), ""]

    def cell(rate: float) -> int:
        return min(int(rate / top * _BAR_CELLS), _BAR_CELLS - 1)

    bar = Text("·" * cell(e.lower), "dim")
    note = Text(printable(e.flag or ("" if e.current else e.state)), "yellow")
    safe, lower = format_rate(e.safe_rate), format_rate(e.lower)
    if e.median is None or e.upper is None:
        return [safe, "-", f"at least {lower}", bar + Text.assemble(("▶", "not dim cyan")), note]
    span = "━" * (cell(e.median) - cell(e.lower)) + "●" + "━" * (cell(e.upper) - cell(e.median))
    bar.append(span, "not dim cyan").append("·" * (_BAR_CELLS - 1 - cell(e.upper)))
    return [safe, format_rate(e.median), f"{lower} to {format_rate(e.upper)}", bar, note]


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
