"""How the readers grow with their input, and how soon they refuse an oversize file."""

import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

from pabtool import Settings
from pabtool.store.logs import ForeignLog
from pabtool.topology.build import build_topology


def build_seconds(hosts):
    """Hosts in sites of five; routes of 12 hops, the middle ones particular to two sites."""
    routes = {
        (f"h{a}", f"h{b}"): [f"gw{a}", *(f"r{a // 5}-{b // 5}-{i}" for i in range(9)), None, f"{b}"]
        for a, b in permutations(range(hosts), 2)
    }
    start = time.process_time()
    build_topology(routes)
    return len(routes), time.process_time() - start


def read_log(measurements):
    with TemporaryDirectory() as folder:
        file = Path(folder) / "log.csv"
        with file.open("w") as stream:
            stream.write("seq,time,src,dst,rate_in,rate_out\n")
            for seq in range(1, measurements + 1):
                rates = (i + 1 + seq % 997 / 1000 for i in range(60))
                stream.writelines(f"{seq},{seq},a{seq % 9},b,{r},{min(r, 40)}\n" for r in rates)
        start = time.process_time()
        rows = sum(len(m.z) for m in ForeignLog(file).measurements(Settings()))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return rows, time.process_time() - start, megabytes


def refusals():
    """Whole commands, start-up included, on one huge line and on many blank ones."""
    with TemporaryDirectory() as folder:
        file, run = Path(folder) / "input.txt", str(Path(folder) / "run")
        commands = {
            "inventory": ["inventory", file],
            "topology": ["topology", file, "--source", "a"],
            "log": ["replay", file, "-o", run],
            "topology file": ["simulate", "--topology", file, "-o", run],
            "loads": ["simulate", "--scenario", "trace", "--loads", file, "-o", run],
            "settings": ["simulate", "--config", file, "-o", run],
        }
        for name, character, megabytes in (
            ("a 15 MB line", "a", 15),
            ("60 MB of blanks", "\n", 60),
        ):
            with file.open("w") as stream:
                stream.writelines(character * 10**6 for _ in range(megabytes))
            for reader, words in commands.items():
                command = [sys.executable, "-m", "pabtool", *words]
                with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
                    message = process.stderr.read()
                    usage = os.wait4(process.pid, 0)[2]
                assert str(file) in message and "Traceback" not in message, message
                yield name, reader, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    for result in refusals():
        print("{} as {}: refused in {:.1f} CPU s, peak {:.0f} MB".format(*result))
    for hosts in (32, 100):
        print("topology of {} paths: {:.3f} CPU s".format(*build_seconds(hosts)))
    for measurements in (2_000, 20_000):
        # A process of its own, so that each has its own peak.
        with ProcessPoolExecutor(1) as pool:
            result = pool.submit(read_log, measurements).result()
        print("CSV log of {} rows: {:.1f} CPU s, peak {:.0f} MB".format(*result))


if __name__ == "__main__":
    main()
