"""A whole mesh by pabtool, and by iperf3 on each path in turn: error, bytes and seconds."""

import json
import subprocess
import time

import numpy as np
import pandas as pd

from pabtool import Settings
from pabtool.lab import sites
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from tests.lab.support import deployed, measured_truth, network_of

HOSTS = 6
SEEDS = range(1000, 1003)
MEASUREMENTS = (75, 150, 225, 300)
# iperf3 counts TCP payload: 1448 bytes of each IP packet of 1500.
TO_IP = 1500 / 1448


def iperf(lab, src, dst):
    """One 3-second TCP test: the rate received, the bytes sent, and the seconds that it took."""
    server = ["iperf3", "--server", "--one-off", "--forceflush"]
    client = ["iperf3", "--client", lab.wiring.probe_address(dst), "--time", "3", "--json"]
    with lab.popen(server, dst, stdout=subprocess.PIPE, text=True) as listener:
        try:
            next(line for line in listener.stdout if "listening" in line)
            start = time.monotonic()
            done = lab.run(client, src, capture_output=True, check=True, timeout=30)
        finally:
            listener.kill()
    received = json.loads(done.stdout)["end"]["sum_received"]
    seconds = time.monotonic() - start
    return received["bits_per_second"] / 1e6 * TO_IP, received["bytes"] * TO_IP, seconds


def track(lab, seed):
    """With default settings, and so within the default budget."""
    with network_of(lab, Settings()) as network:
        tracker, start, stages = Tracker(network, Plan(seed=seed)), time.monotonic(), []
        for count in MEASUREMENTS:
            tracker.run(count)
            spent = tracker.probe_bytes, time.monotonic() - start
            stages.append((f"pabtool, {count} measurements", tracker.estimate().median, *spent))
        return stages


def main():
    with deployed(sites(HOSTS)) as lab:
        truth = lab.call(measured_truth, lab)["truth"]
        rates, sent, seconds = np.array([iperf(lab, *pair) for pair in truth.index]).T
        # TCP measures the spare rate itself, and the PAB is defined to lie about ε above that.
        results = [
            ("iperf3", rates, sent.sum(), seconds.sum()),
            ("iperf3 plus ε", rates + Settings().epsilon, sent.sum(), seconds.sum()),
            *(stage for seed in SEEDS for stage in lab.call(track, lab, seed)),
        ]
    table = pd.DataFrame(
        {"tool": tool, "error": (truth - found).abs().mean(), "MB": size / 1e6, "seconds": took}
        for tool, found, size, took in results
    )
    table = table.groupby("tool", sort=False).mean()
    table["times fewer bytes"] = table.loc["iperf3", "MB"] / table["MB"]
    print(f"{len(truth)} paths\n{table.round(1)}")


if __name__ == "__main__":
    main()
