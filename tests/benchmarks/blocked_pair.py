"""How soon pairs that a firewall blocks stop reading `ok`, in a lab with default settings."""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from pabtool import connect
from pabtool.lab import sites
from tests.lab.support import deployed, tracking, wait_until

PAIRS = 5


def main(hosts):
    with (
        deployed(sites(hosts)) as lab,
        TemporaryDirectory() as scratch,
        tracking(lab, run := Path(scratch, "run")),
    ):
        mesh = connect(run)

        def reading_ok():
            return {(path.src, path.dst) for path in mesh.estimates() if path.state == "ok"}

        wait_until(lambda: len(reading_ok()) >= PAIRS, "paths that read ok", 300)
        began = {}
        for pair in list(reading_ok())[:PAIRS]:
            lab.block(*pair)
            began[pair] = time.monotonic()
        print(f"{hosts} hosts: seconds until a blocked pair stops reading ok (target: 60)")
        while began and time.monotonic() < min(began.values()) + 400:
            for pair in began.keys() - reading_ok():
                seconds, state = time.monotonic() - began.pop(pair), mesh.estimate(*pair).state
                print(f"  {pair[0]} -> {pair[1]}: {seconds:.0f} s, {state}", flush=True)
            time.sleep(1)
        print(f"  {len(began)} still read ok")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=30)
    main(parser.parse_args().hosts)
