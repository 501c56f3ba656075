"""The paper's online test on the scenario `wan`, and what moves BP-PF's rates of success.

python -m tests.benchmarks.online_table [table] [causes] [--repeats N]
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pab_analysis import online_table, paper_online_table
from pabtool import Settings
from pabtool.inference import SELECTORS, gamma_offset
from pabtool.simulation.scenarios import load_scenario
from pabtool.store.sink import MemorySink
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan

SEED = 1000
MEASUREMENTS = 300
# The lab's links are shaped by a token bucket of 3,200 bytes.
LINKS = {
    "idle, lab's bucket": "fill=50 bucket=3200",
    "idle, no bucket": "rate=50",
    "half full": "rate=100 cross=50",
}
# For each suspect: the settings, and the step between the windows that BP-PF is shown.
READINGS = {
    "as it is": ({}, 1),
    "every 15th window": ({}, 15),
    "offset 5.13": ({"offset": gamma_offset(0.8, -0.27)}, 1),
}


def online(estimator, topology, repeats, link=None, step=1, **values):
    """The online table of an estimator that steers its own probes."""
    scenario, sink = load_scenario("wan", Path(topology)), MemorySink()
    options = {"scenario": {"link": link}}
    settings = scenario.adjust(Settings(plugins=options, store_packets=False, **values))
    plan = Plan(settings, (estimator,), ("test-train",), SEED)
    for repeat in range(repeats):
        tracker = Tracker(scenario.network(settings, SEED, repeat), plan, sink, repeat)
        thin_windows(tracker.estimators[estimator], step)
        tracker.run(MEASUREMENTS)
        tracker.finish()
    return online_table(sink).set_index("selector")


def thin_windows(estimator, step):
    """Windows 15 apart share no gap, as the paper's likelihood assumes of all of them."""
    update, kept = estimator.update, slice(step // 2, None, step)
    if step > 1:
        estimator.update = lambda m: update(replace(m, rate_in=m.rate_in[kept], z=m.z[kept]))


def show(label, rows):
    def joined(column, digits):
        selectors = [name for name in SELECTORS if name in rows.index]
        return " / ".join(f"{x:.{digits}f}" for x in rows.loc[selectors, column])

    rates = joined("rate", 1) if "rate" in rows else ""
    cells = label, joined("success", 2), joined("median_oe", 1), joined("large_oe", 3), rates
    print("| " + " | ".join(cells) + " |", flush=True)


def table(repeats):
    show("BP-PF on PlanetLab, as published", paper_online_table().set_index("selector"))
    for estimator in ("bp-pf", "bb", "bb-r", "bp-grid"):
        show(estimator, online(estimator, "mesh-8", repeats))


def causes(repeats):
    for name, link in LINKS.items():
        for reading, (values, step) in READINGS.items():
            show(f"{name}: {reading}", online("bp-pf", "hosts-4", repeats, link, step, **values))


if __name__ == "__main__":
    parts = {"table": table, "causes": causes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(f"| {' / '.join(SELECTORS)} | Pr(z=1) | Median OE | Pr(OE > 10) | Mean rate tested |")
    for part in arguments.parts:
        parts[part](arguments.repeats)
