"""A live run of two hosts whose estimates follow a formula, written as fast as it can be."""

from dataclasses import replace

import numpy as np

from pabtool import Settings
from pabtool.store.lasting import LastingWriter
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.plan import Plan
from tests.tracking.fakes import star

HOUR, DAY = 3600.0, 86_400.0
START = 20_000 * DAY
STEP = 120.0


def rate(time):
    """The rate of a -> b: it counts the hours. That of b -> a is always 5."""
    return 10 + (time - START) // HOUR


class Filler:
    def __init__(self, folder, keep=None):
        plan, topology = Plan(Settings(), ("bb",)), star("ab")
        self.writer = LastingWriter.create(folder, topology, plan.manifest(topology))
        self.writer.keep_up(keep)
        self.snapshot = Pipeline(topology, plan).snapshot()
        self.now, self.seq = START, 0

    def fill(self, seconds, **changes):
        """A measurement and a publication every two minutes."""
        time = self.now + np.arange(0, seconds, STEP)
        seq = self.seq + 1 + np.arange(len(time))
        self.now, self.seq = self.now + seconds, int(seq[-1])
        log = {"repeat": 0, "steered_by": "bb", "seq": seq}
        self.writer.write("observations", log | {"time": time, "src": "a", "dst": "b"})
        self.writer.write("packets", log)
        median = np.column_stack((rate(time), np.full(len(time), 5))).ravel()
        estimates = {
            "repeat": 0,
            "estimator": "bb",
            "seq": seq.repeat(2),
            "time": time.repeat(2),
            "src": ["a", "b"] * len(time),
            "dst": ["b", "a"] * len(time),
            "median": median,
            "lower": median - 1,
            "safe_rate": median - 2,
            "upper": median + 1,
            "at_least": False,
            "reachable": True,
            "age": 1.0,
            "rtt": 0.02,
        }
        self.writer.write("estimates", estimates | changes)
        progress = replace(self.snapshot.progress, time=self.now + 900, clock="live")
        self.writer.save_snapshot(replace(self.snapshot, progress=progress))
        self.writer.flush()

    def event(self, kind):
        row = {"repeat": 0, "steered_by": "bb", "seq": self.seq, "time": self.now, "kind": kind}
        self.writer.write("events", row)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.writer.close()
