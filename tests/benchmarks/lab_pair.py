"""What `links`, `gigabit` and `stalls` share: two hosts in one lab, and one link after another.

a -- west ==== east -- b. The controller hangs on `west`, so its orders to `b` cross the link too.
"""

import argparse
import json
import math
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from pabtool.lab import Link, Shape, Spec
from pabtool.store.reader import Run
from tests.lab import scoring
from tests.lab.support import PABTOOL, deployed, fresh_folder, processes_naming

MIDDLE, OWN = ("west", "east"), ("a", "west")
# iperf3 counts TCP payload: 1448 bytes of each IP packet of 1500.
TO_IP = 1500 / 1448
# Beside a bulk TCP flow, a safe rate counts as small up to this share of the link.
SMALL = 0.1
# Each column's width and format.
COLUMNS = {
    "spare": (7, ".5g"),
    "median": (7, ".4g"),
    "safe": (7, ".4g"),
    "error": (7, "+.1%"),
    "is safe": (7, ".0%"),
    "covered": (7, ".0%"),
    "settled": (7, ".1f"),
    "MB": (7, ".2f"),
    "void": (5, ".0%"),
    "late": (5, ".0%"),
    "iperf3": (7, "+.1%"),
    "its MB": (7, ".1f"),
}
LEGEND = """\
Mbit/s, over the later half of each run. "is safe" and "covered" are shares of the rows; "settled"
is the second from which all rows are right and safe. MB went from a to b. "void" is a share of
that path's probes, and "late" of the packets: those that the lab's wire delivered 0.25 ms late."""


@dataclass(frozen=True)
class Case:
    """`pabtool track`, or `probe`, over one link. The way `back` has by default only its delay."""

    name: str
    group: str
    shape: Shape
    command: str = "track"
    settings: tuple[str, ...] = ()
    ends: tuple[str, str] = MIDDLE
    back: Shape | None = None
    tolerance: float = 0.1


def parser_for(description, cases, seconds, iperf_seconds):
    groups = {case.group: [c.name for c in cases if c.group == case.group] for case in cases}
    parser = argparse.ArgumentParser(
        description=description,
        epilog="\n".join(f"{group}: {' '.join(names)}" for group, names in groups.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help="links, groups or patterns; by default all")
    parser.add_argument("--seconds", type=float, default=seconds, help="of tracking on each link")
    parser.add_argument("--no-iperf", dest="iperf", action="store_const", const=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs there")
    parser.add_argument("--repeats", type=int, default=1)
    parser.set_defaults(iperf=iperf_seconds)
    return parser


def choose(parser, cases, names):
    def named(name):
        found = [case for case in cases if case.group == name or fnmatch(case.name, name)]
        return found or parser.error(f"no link or group {name!r}; --help lists them")

    return list(dict.fromkeys(case for name in names or ["*"] for case in named(name)))


def pair(cases, options, **layout):
    """The deployed lab, with time enough for `cases`."""
    links = Link("east", "b"), Link(*OWN), Link(*MIDDLE)
    seconds = 600 + len(cases) * options.repeats * (options.seconds + 90)
    return deployed(Spec(("a", "b"), links, control="shared", **layout), seconds)


@contextmanager
def shaped(lab, case):
    """The link as new, with empty queues and full buckets. Yields the time when a trace began."""
    back = case.back or Shape(delay=case.shape.delay)
    lab.set_link(*case.ends[::-1], **vars(back))
    lab.set_link(*case.ends, **vars(case.shape))
    try:
        yield time.time()
    finally:
        for ends in (case.ends, case.ends[::-1]):
            lab.set_link(*ends, **vars(Shape()))


@contextmanager
def counting(lab, case, row, column):
    """Put the MB that pass the shaper into `row`, unless its count would hold other traffic."""
    shape = case.shape
    real_cross = shape.cross and shape.habits().keys() <= {"rate", "cross", "traffic"}
    if real_cross or shape.traffic == "tcp" or math.isinf(shape.capacity):
        yield
        return
    before = lab.passed(*case.ends)
    yield
    after = lab.passed(*case.ends)
    row[column] = (after.bytes - before.bytes) / 1e6
    row.setdefault("late", (after.late - before.late) / max(1, after.packets - before.packets))


def probers(lab):
    return processes_naming(lab.folder / "home")


def cpu_seconds(pids):
    """Of all their threads, also those that have ended. The kernel has a clock for each."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def iperf(lab, src, dst, seconds):
    """One TCP stream: the Mbit/s and the bytes of IP packets that arrived."""
    server = ["iperf3", "--server", "--one-off", "--forceflush"]
    client = ["iperf3", "--client", lab.wiring.probe_address(dst), "--json", "--time", str(seconds)]
    with lab.popen(
        server, dst, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as listener:
        try:
            next(line for line in listener.stdout if "listening" in line)
            done = lab.run(client, src, capture_output=True, timeout=seconds + 60)
        finally:
            listener.terminate()
    received = json.loads(done.stdout)["end"].get("sum_received", {})
    return tuple(received.get(key, math.nan) * TO_IP for key in ("bits_per_second", "bytes"))


def measure(lab, case, options, folder):
    """One row of the table."""
    row = {"case": case, "spare": case.shape.spare, "notes": []}
    words = [case.command, "-o", folder]
    words += ["a", "b"] if case.command == "probe" else ["--duration", options.seconds]
    words += [f"--set={setting}" for setting in (*case.settings, *options.set)]
    with shaped(lab, case) as began, counting(lab, case, row, "MB"):
        processes = probers(lab)
        before = cpu_seconds(processes)
        done = lab.run([*PABTOOL, *map(str, words)], capture_output=True, text=True)
        ended, row["cpu"] = time.time(), cpu_seconds(processes) - before
    if done.returncode:
        row["verdict"] = f"FAILED: {done.stderr.strip()[-500:]}"
    else:
        judge(row, Run(folder), options.seconds, began, ended)
    if options.iperf and case.command == "track":
        with shaped(lab, case), counting(lab, case, row, "its MB"):
            bits, size = iperf(lab, "a", "b", options.iperf)
        row.setdefault("its MB", size / 1e6)
        row["iperf3 rate"] = bits / 1e6
        truth = case.shape.spare
        if case.shape.trace:
            truth = scoring.mean_rate(case.shape.trace, 0, options.iperf)
        if 0 < truth < math.inf:
            row["iperf3"] = bits / 1e6 / truth - 1
        else:
            row["notes"].append(f"iperf3 read {bits / 1e6:.5g}")
    return row


def judge(row, run, seconds, began, ended):
    case, probes, events = row["case"], run.table("probes"), run.table("events")
    shape, rows = case.shape, scoring.rows_of(run, "a", "b")
    if rows.empty or probes.empty:
        row["verdict"] = "no estimate"
        return
    start = max(began, probes["time"].min() - probes["seconds"].fillna(0).iloc[0])
    ours = probes[probes["src"] == "a"]
    row["probes"] = len(ours)
    row["voids"] = int(((events["kind"] == "void") & (events["src"] == "a")).sum())
    row["void"] = row["voids"] / max(1, len(ours))
    row.setdefault("MB", ours["bytes"].sum() / 1e6)
    if case.command == "probe":
        later = rows.tail(1)
        row["notes"].append(f"{len(ours)} probes, {ended - began:.1f} s in all")
    else:
        later = scoring.since(rows, start + seconds / 2)
    found = scoring.score(later, shape.spare or math.inf, case.tolerance)
    row |= {"median": found.median, "safe": found.safe_rate, "flags": found.flags}
    row["notes"] += found.flags
    if found.at_least:
        row["notes"].append(f"lower bound {later['lower'].iloc[-1]:.5g}")
    if shape.trace:
        span = start + seconds / 2, start + seconds
        errors, passes = scoring.follow_trace(rows, shape.trace, began, *span)
        close = (np.abs(errors) <= 0.25).mean()
        row["spare"] = round(scoring.mean_rate(shape.trace, *(t - began for t in span)), 1)
        row["verdict"] = "follows" if close > 0.5 and passes.mean() >= 0.8 else "MISSED"
        row["notes"].append(
            f"within 25% of the 10 s mean {close:.0%} of the time; "
            f"the trace carries {passes.mean():.0%} of 2 s flows at safe_rate"
        )
    elif shape.traffic == "tcp":
        capacity = later["capacity"].median()
        good = abs(capacity / shape.rate - 1) <= 0.1 and found.safe_rate <= SMALL * shape.rate
        row["verdict"] = "right and small" if good else "MISSED"
        row["notes"].append(f"capacity {capacity:.4g} of {shape.rate:g}")
    elif math.isinf(shape.spare):
        row["highest"] = rows["lower"].max()
        row["verdict"] = f"highest lower bound {row['highest']:.5g}"
    else:
        row |= {"error": found.error, "is safe": found.safe, "covered": found.covered}
        row["settled"] = scoring.settled(rows, shape.spare, case.tolerance) - start
        row["verdict"] = found.verdict


def show(row):
    def cell(key, width, form):
        value = row.get(key, math.nan)
        text = format(value, ".0f" if form[-1] == "g" and value >= 1e4 else form)
        return f"{text if math.isfinite(value) else '-':>{width}}"

    cells = " ".join(cell(key, *style) for key, style in COLUMNS.items())
    print(
        f"{row['case'].name:<18}{cells}  {'; '.join([row['verdict'], *row['notes']])}", flush=True
    )


def table(lab, cases, options):
    """Measure and print each case. Returns the rows."""
    heads = " ".join(f"{key:>{width}}" for key, (width, _) in COLUMNS.items())
    print(f"{LEGEND}\n\n{'':<18}{heads}", flush=True)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for case in (case for case in cases for _ in range(options.repeats)):
            folder = fresh_folder(options.keep or Path(scratch), case.name)
            rows.append(measure(lab, case, options, folder))
            show(rows[-1])
    print()
    return rows


def tally(what, rows, holds, target):
    """One line of a summary, with the names of the links that miss."""
    if rows:
        missed = [row["case"].name for row in rows if not holds(row)]
        names = f"; not {', '.join(missed)}" if missed else ""
        print(f"{what}: {len(rows) - len(missed)} of {len(rows)} (target: {target}){names}")


def right(row):
    return row["verdict"] == "right and safe"


def within(share, column="error"):
    return lambda row: abs(row.get(column, math.nan)) <= share


def variant(case, group, **changes):
    return replace(case, name=f"{case.name}-{group}", group=group, **changes)
