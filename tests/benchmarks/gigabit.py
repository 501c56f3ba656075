"""Links of 400 to 10,000 Mbit/s on the kernel's shapers: pabtool with no range, beside iperf3.

make bench NAME=gigabit ARGS="track-940 probe-940 --seconds 10 --no-iperf --keep runs/gigabit"
"""

import math
import re
import time
from pathlib import Path

from pabtool.lab import Shape
from tests.benchmarks.lab_pair import (
    Case,
    choose,
    cpu_seconds,
    pair,
    parser_for,
    probers,
    right,
    table,
    tally,
    within,
)

RATES = (400, 940, 2500, 5000, 10_000)
BUDGET = ("budget=1%",)
IDLE_SECONDS = 10
CASES = [
    *(Case(f"track-{r}", "track", Shape(r), settings=BUDGET, back=Shape(r)) for r in RATES),
    *(
        Case(f"cross-{r}", "cross", Shape(r, r / 2), settings=BUDGET, back=Shape(r), tolerance=0.15)
        for r in (940, 2500)
    ),
    *(Case(f"probe-{r}", "probe", Shape(r), "probe", back=Shape(r)) for r in RATES),
    Case("veth-track", "veth", Shape(), settings=BUDGET),
    Case("veth-probe", "veth", Shape(), "probe"),
]


def idle(lab):
    processes = probers(lab)
    before = cpu_seconds(processes)
    time.sleep(IDLE_SECONDS)
    share = (cpu_seconds(processes) - before) / IDLE_SECONDS / len(lab.spec.hosts)
    sizes = [
        re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{p}/status").read_text())[1] for p in processes
    ]
    print(
        f"An idle prober, after all that: {share:.3%} of a core and "
        f"{max(map(int, sizes)) * 1024 / 1e6:.1f} MB (target: 0.1% and 30 MB)"
    )


def summarise(rows):
    def group(name):
        return [row for row in rows if row["case"].group == name]

    def flood(row):
        return 3 * row["spare"] / 8

    shaped = group("track") + group("cross") + group("probe")
    tally("Right and safe", shaped, right, "all")
    tally("  idle ones within 5%", group("track") + group("probe"), within(0.05), "all")
    tally("  half-full ones within 15%", group("cross"), within(0.15), "all")
    for row in group("probe"):
        if "probes" in row:
            print(
                f"{row['case'].name}: 1/{flood(row) / row['MB']:.0f} of a 3 s flood "
                f"(target: 1/50); {row['cpu'] * 1e3:.0f} ms of the probers' CPU in all"
            )
    tested = [row for row in rows if "iperf3" in row]
    tally("iperf3 within 10%", tested, within(0.1, "iperf3"), "-")
    if veth := group("veth"):
        ours = max(row.get("highest", 0) for row in veth)
        theirs = veth[0].get("iperf3 rate", math.nan)
        print(f"Unshaped: pabtool vouches for up to {ours:.0f} Mbit/s, and iperf3 {theirs:.0f}")


def main():
    parser = parser_for(__doc__, CASES, seconds=30, iperf_seconds=3)
    parser.add_argument("--router-core", action="store_true", help="forward on a core of its own")
    parser.add_argument("--no-idle", action="store_true", help="do not measure an idle prober")
    options = parser.parse_args()
    chosen = choose(parser, CASES, options.names)
    with pair(chosen, options, router_core=options.router_core) as lab:
        summarise(table(lab, chosen, options))
        if not options.no_idle:
            idle(lab)


if __name__ == "__main__":
    main()
