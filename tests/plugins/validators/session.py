"""A run that a test steers by hand, for one validator."""

from dataclasses import replace

import numpy as np

from pabtool import Context, Estimates, Measurement, Settings, Topology
from pabtool.inference.grid import rate_grid
from pabtool.store.sink import MemorySink

TWO_PATHS = Topology.of([("a", "b", ["l1"]), ("b", "a", ["l2"])])


def context(topology=TWO_PATHS, options=None, **settings):
    settings = Settings(**settings)
    return Context(topology, settings, rate_grid(settings), np.random.default_rng(0), options)


def estimates(*paths, at_least=False):
    """From (lower, p25, median, upper, safe_rate) of each path."""
    return Estimates(*np.array(paths, float).T, np.broadcast_to(at_least, len(paths)))


def measurement(rates=(10.0,), z=(True,), **more):
    return Measurement(0, 0.0, np.array(rates, float), np.array(z), np.arange(len(z)), **more)


class Session:
    def __init__(self, kind, topology=TWO_PATHS, settings=None, **options):
        self.validator = kind(context(topology, kind.Options(**options), **settings or {}))
        self.seq = self.published_seq = 0
        self.time, self.planned = 0.0, None
        self.estimators, self.published = {}, {}
        self.reachable = np.ones(len(topology.paths), bool)
        self.sent, self.seconds, self.network = [], {}, None
        self._sink = MemorySink()
        for table, columns in kind.tables.items():
            self._sink.declare(table, columns)

    def measure(self, taken=None, truth=None, skipped=0):
        taken = replace(taken or measurement(), seq=self.seq + skipped + 1)
        self.validator.before_update(self, taken, None if truth is None else np.array(truth, float))
        self.seq = taken.seq
        for estimator in self.estimators.values():
            estimator.update(taken)

    def publish(self, **published):
        self.published, self.published_seq = published, self.seq
        self.validator.after_slice(self)

    def send_train(self, path, rate, seconds=None):
        self.sent.append((path, rate))
        self.seconds[rate] = seconds
        return self.network(path, rate)

    def write(self, table, /, **columns):
        self._sink.write(table, {"repeat": 0, **columns})

    def frame(self, table):
        return self._sink.frame(table)

    def finish(self):
        self.validator.finish(self)
        return self._sink
