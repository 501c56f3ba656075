"""How long queries take on a large run: the command, the service, and the page in Chromium."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np

from pabtool import Run, connect
from pabtool.query.folder import RunFolder
from pabtool.service.process import serving
from pabtool.store.snapshot import SNAPSHOT_FILE
from tests.service.browser import chromium

PABTOOL = [sys.executable, "-m", "pabtool"]
SIMULATE = "simulate --scenario jumps -e bp-grid --repeats 1 --measurements 2000 --validate none"
# Resolves with the milliseconds from the start of the navigation to a painted map.
PAINTED = """
const done = arguments[0];
const look = () => document.querySelector("#map .cell")
  ? requestAnimationFrame(() => done(performance.now())) : setTimeout(look, 10);
look();
"""


def show(name, seconds):
    print(f"| {name} | {1000 * np.median(seconds):,.0f} ms | {1000 * max(seconds):,.0f} ms |")


def timed(call, *arguments):
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def command(folder, pairs):
    def cpu():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, used = [], []
    for pair in pairs:
        before = cpu()
        wall.append(timed(subprocess.check_output, [*PABTOOL, "query", folder, *pair]))
        used.append(cpu() - before)
    show("`pabtool query RUN SRC DST`", wall)
    show("The same, in CPU time", used)


def service(folder, url, pairs):
    mesh, fetch = connect(url), build_opener(ProxyHandler({})).open
    mesh.estimate(*pairs[0])
    show("Service: one pair", [timed(mesh.estimate, *pair) for pair in pairs[1:]])
    fresh = []
    for src, dst in pairs[:10]:
        os.utime(folder / SNAPSHOT_FILE)
        fresh.append(timed(mesh.estimate, dst, src))
    show("Service: one pair, just after a new snapshot", fresh)
    show("Service: its best relay", [timed(mesh.relay, *pair) for pair in pairs[:10]])
    start = time.perf_counter()
    series = sum(not line.startswith(b"#") for line in fetch(f"{url}/metrics"))
    show(f"`/metrics`, {series:,} series", [time.perf_counter() - start])


def work(folder, pairs):
    """The service's own CPU time, which other work on the machine hardly changes."""
    run = RunFolder(folder)

    def used(question, parameters):
        start = time.process_time()
        run.ask(question, parameters)
        return time.process_time() - start

    asked = [{"src": src, "dst": dst, "history": "0"} for src, dst in pairs]
    show("CPU time for one pair", [used("path", parameters) for parameters in asked][1:])
    show("CPU time for the page's map", [used("map", {}) for _ in range(3)])


def page(url):
    loads = []
    with chromium() as driver:
        for _ in range(3):
            driver.get(url)
            loads.append(driver.execute_async_script(PAINTED) / 1000)
            driver.get("about:blank")
            time.sleep(1)
    show("The page, until its map is drawn", loads)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=1000)
    parser.add_argument("--run", type=Path, help="use this run, and simulate none")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.run or Path(scratch, "run")
        if options.run is None:
            where = ["--topology", f"hosts-{options.hosts}", "-o", folder]
            subprocess.check_output([*PABTOOL, *SIMULATE.split(), *where])
        paths = Run(folder).topology.paths
        routes = [paths[i] for i in np.random.default_rng(0).integers(len(paths), size=50)]
        pairs = [(route.src, route.dst) for route in routes]
        print(f"{len(paths):,} paths\n\n| | Median | Slowest |\n|---|---:|---:|")
        command(folder, pairs[:5])
        work(folder, pairs)
        with serving(folder, "127.0.0.1:0") as url:
            service(folder, url, pairs)
            page(url)


if __name__ == "__main__":
    main()
