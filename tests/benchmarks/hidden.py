"""Bottlenecks that a trace cannot see, and a blocked pair that other paths would vouch for.

make bench NAME=hidden ARGS="flat --seconds 40 --keep runs/hidden"
"""

import argparse
import math
import tempfile
import time
from itertools import permutations
from pathlib import Path

from pabtool import Run, connect
from pabtool.lab import sites
from pabtool.lab.layouts import LAYOUTS
from tests.lab import scoring
from tests.lab.support import deployed, fresh_folder, pabtool, tracking, wait_until

PARTS = ("flat", "tunnel", "silent", "balanced", "blocked")
JUDGED_FROM = 30
BLOCKED = ("h2", "h8")


def layout(name, options, folder):
    spec = LAYOUTS[name](4)
    with deployed(spec) as lab:
        words = ["--duration", options.seconds, "--set=budget=10", *options.settings]
        pabtool(lab, "track", "-o", folder, *words)
    run, mesh = Run(folder), connect(folder)
    start = run.table("probes")["time"].min() + min(JUDGED_FROM, options.seconds / 2)
    print(f"\n{name}\n{'path':<10}  spare  median    safe  is safe  covered")
    good = named = 0
    between = [pair for pair in permutations(spec.hosts, 2) if spec.spare(*pair) < 80]
    for pair in permutations(spec.hosts, 2):
        found = scoring.score(scoring.since(scoring.rows_of(run, *pair), start), spec.spare(*pair))
        link = mesh.bottleneck(*pair)
        good += found.good
        named += pair in between and link is not None and joins_sites(link, mesh, pair, between)
        print(
            f"{' -> '.join(pair):<10}{spec.spare(*pair):7.3g}{found.median:8.3g}"
            f"{found.safe_rate:8.3g}{found.safe:9.0%}{found.covered:9.0%}  {found.verdict}; "
            f"{link.link if link else 'no bottleneck'}"
        )
    print(
        f"Right and safe: {good} of 12. The link between the sites is named on {named} of "
        f"{len(between)} paths. {mesh.status().probe_bytes / 1e6:.1f} MB. (Target on flat: all)",
        flush=True,
    )


def joins_sites(link, mesh, pair, between):
    """Whether `link` is shared by just the paths that go from site to site as `pair` does."""
    same_way = {other for other in between if (other[0] < "h3") == (pair[0] < "h3")}
    if link.inferred:
        return {(src, dst) for src in link.sources for dst in link.destinations} == same_way
    return all(getattr(mesh.bottleneck(*other), "link", None) == link.link for other in same_way)


def blocked(options, folder):
    def state():
        return connect(folder).estimate(*BLOCKED).state

    def seconds_until(condition, what):
        start = time.monotonic()
        try:
            wait_until(condition, what, seconds=600)
        except AssertionError:
            return math.inf
        return time.monotonic() - start

    with deployed(sites(options.hosts)) as lab, tracking(lab, folder, *options.settings):
        first = seconds_until(lambda: state() == "ok", "the pair to read ok")
        print(f"\nblocked, on {options.hosts} hosts: the pair reads ok after {first:.0f} s")
        for _ in range(options.repeats):
            lab.block(*BLOCKED)
            took = seconds_until(lambda: state() != "ok", "the pair to stop reading ok")
            print(f"  blocked, it reads {state()} after {took:.0f} s (target: 60)", flush=True)
            lab.block(*BLOCKED, False)
            took = seconds_until(lambda: state() == "ok", "the pair to read ok again")
            print(f"  let through, it reads {state()} after {took:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=PARTS, help=" ".join(PARTS))
    parser.add_argument("--seconds", type=float, default=60, help="of tracking on each layout")
    parser.add_argument("--hosts", type=int, default=30, help="around the blocked pair; 8 or more")
    parser.add_argument("--repeats", type=int, default=3, help="of blocking the pair")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the runs there")
    options = parser.parse_args()
    options.settings = [f"--set={setting}" for setting in options.set]
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts:
            folder = fresh_folder(options.keep or Path(scratch), part)
            if part == "blocked":
                blocked(options, folder)
            else:
                layout(part, options, folder)


if __name__ == "__main__":
    main()
