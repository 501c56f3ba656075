"""What a prober costs, idle and for each probe, and its top rate beside one iperf3 TCP stream.

python -m tests.benchmarks.prober [IDLE_SECONDS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pabtool import Measurement, Probe, Settings
from pabtool.lab import Link, Spec
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import DEFAULT_BUFFERS, lab_mesh

OPEN_PATH = Spec(("a", "b"), (Link("a", "router"), Link("router", "b")))
SETTINGS = Settings(epsilon="auto", max_rate="auto")
SIZE, REPEATS = 1400, 9


def prober_pid(mesh, host):
    return int((mesh.home(host) / "prober.pid").read_text())


def cpu_seconds(pid):
    """To the nanosecond, from the clock that `clock_getcpuclockid` would name."""
    return time.clock_gettime(~pid << 3 | 2)


def megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1e3


def flow(rate, seconds, kind="primed"):
    batch = int(np.clip(rate // 120, 1, 46))
    packets = round(rate * 1e6 / 8 * seconds / SIZE / batch) * batch
    return Probe(0, rate, rate, packets, SIZE, kind, batch=batch)


def arrival_rate(result):
    _, delivered = result.times.counts()
    return delivered[1:].sum() * result.size * 8e-6 / np.nanmax(result.times.received)


def probes(mesh):
    pids = [prober_pid(mesh, host) for host in "ab"]
    lines = ["asked, Mbit/s  for, ms  arrived, Mbit/s  CPU of sender / receiver, ms  in all, ms"]
    flows = [flow(rate, 0.05) for rate in (10, 100, 1000, 10_000)]
    with LiveNetwork(mesh.deployment, SETTINGS) as network:
        for probe in [*flows, flow(100_000, 0.01), flow(10_000, 1, "sustained")]:
            rows = []
            for _ in range(REPEATS):
                before = np.array([*map(cpu_seconds, pids), time.perf_counter()])
                result = network.measure(probe)
                spent = np.array([*map(cpu_seconds, pids), time.perf_counter()]) - before
                if isinstance(result, Measurement):
                    rows.append([arrival_rate(result), *spent * 1e3])
            rate, sender, receiver, whole = np.median(rows, axis=0)
            planned, cpu = probe.bytes * 8e-3 / probe.low, f"{sender:.1f} / {receiver:.1f}"
            lines.append(f"{probe.low:<15}{planned:<9.0f}{rate:<17.0f}{cpu:30}{whole:.0f}")
    return "\n".join(lines)


def iperf(lab):
    # At the probers' priority, where that is allowed.
    realtime = ["chrt", "-r", "1"]
    iperf3 = ["iperf3"] if subprocess.call([*realtime, "true"]) else [*realtime, "iperf3"]
    server = lab.popen([*iperf3, "-s", "-1"], node="b", stdout=subprocess.DEVNULL)
    time.sleep(0.5)
    command = [*iperf3, "-c", lab.wiring.probe_address("b"), "-t", "2", "-J"]
    report = json.loads(lab.run(command, node="a", capture_output=True, check=True).stdout)
    server.wait(10)
    return report["end"]["sum_received"]["bits_per_second"] / 1e6


def idle(mesh, seconds):
    pid = prober_pid(mesh, "b")
    with LiveNetwork(mesh.deployment, SETTINGS) as network:
        network.measure(flow(10, 0.05))
        before = cpu_seconds(pid)
        time.sleep(seconds)
        share = (cpu_seconds(pid) - before) / seconds
    return f"Idle, with a controller connected: {share:.4%} of a core, {megabytes(pid):.1f} MB"


def main():
    seconds = float(sys.argv[1]) if sys.argv[1:] else 20
    preludes = dict.fromkeys("ab", DEFAULT_BUFFERS)
    with (
        tempfile.TemporaryDirectory() as folder,
        lab_mesh(Path(folder), OPEN_PATH, preludes=preludes) as mesh,
    ):
        print(mesh.lab.call(probes, mesh))
        print(f"\nOne iperf3 TCP stream: {iperf(mesh.lab):.0f} Mbit/s")
        print(mesh.lab.call(idle, mesh, seconds))


if __name__ == "__main__":
    main()
