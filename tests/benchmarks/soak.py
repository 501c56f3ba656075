"""Does seeded faults to `pabtool monitor` in the lab, and stops at the first broken promise."""

import argparse
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.monitoring.soaking import soaking


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options, done, start = parser.parse_args(), Counter(), time.monotonic()
    with TemporaryDirectory() as folder, soaking(Path(folder), options.seed) as soak:
        while done.total() < options.faults:
            faults = soak.draw()[: options.faults - done.total()]
            print(f"{time.monotonic() - start:5.0f} s  {', '.join(faults)}", flush=True)
            soak.round(faults, hold=3)
            done.update(faults)
    print(f"\n{done.total()} faults in {time.monotonic() - start:.0f} s:", dict(done))
    print(f"{sum(map(len, soak.stored.values())):,} rows stored, and none of them lost")
    for what, seconds in soak.worst.items():
        print(f"{what}: {seconds:.1f} s at most")


if __name__ == "__main__":
    main()
