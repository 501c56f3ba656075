"""How building a topology and reading a foreign log grow with their input."""

import resource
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


def main():
    for hosts in (32, 100):
        print("topology of {} paths: {:.3f} CPU s".format(*build_seconds(hosts)))
    for measurements in (2_000, 20_000):
        # A process of its own, so that each has its own peak.
        with ProcessPoolExecutor(1) as pool:
            result = pool.submit(read_log, measurements).result()
        print("CSV log of {} rows: {:.1f} CPU s, peak {:.0f} MB".format(*result))


if __name__ == "__main__":
    main()
