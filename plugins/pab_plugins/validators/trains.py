"""The paper's online test: send a long train at each estimate and see whether it gets through."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from pab_plugins.limits import refuse_large_mesh
from pab_plugins.validators.cover import exact_cover, greedy_cover
from pabtool import (
    Context,
    Failure,
    Ints,
    Measurement,
    Options,
    Session,
    Topology,
    Validator,
    hookimpl,
)
from pabtool.inference import SELECTORS

_PATH = [("src", "string"), ("dst", "string")]
# The selectors that still mean something on a path that reads "at least X".
_BOUNDS = ("lower", "safe_rate")


class TrainOptions(Options):
    paths: int = Field(3, ge=1, description="Paths of the test set to try after each slice")
    attempts: int = Field(5, ge=1, le=100, description="Most times that a void train is sent")
    pacing: float = Field(
        0.05, gt=0, lt=1, description="A train further than this share from its rate is void"
    )
    flow_bytes: float = Field(
        4e6, ge=1e4, le=1e9, description="For the spare rate: most bytes in a test flow of 1 s"
    )
    cover_seconds: float = Field(
        5.0, ge=0, le=3600, description="Time to find the smallest test set; 0: greedy at once"
    )


class Trains(Validator):
    """The paper's online test: long trains at the estimates, on paths that cover every link.

    For the spare rate each is a steady flow, which passes if it builds no queue and adds no loss.

    A test that gave an outcome is a row of `trials`. Any other is a row of `untested`, with the
    reason, and counts neither as a pass nor as a failure.
    """

    name = "test-train"
    Options = TrainOptions
    questions = ("paper", "spare")
    sends_trains = True
    tables: ClassVar[Mapping[str, Sequence[tuple[str, str]]]] = {
        "test_set": [("seq", "int64"), *_PATH, ("exact", "bool")],
        "untested": [
            ("seq", "int64"),
            ("time", "float64"),
            ("estimator", "string"),
            ("selector", "string"),
            *_PATH,
            ("estimate", "float64"),
            ("kind", "string"),
            ("reason", "string"),
        ],
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        refuse_large_mesh(self.topology)
        self._slices = 0
        self._covered: Topology | None = None
        self._cover: Ints = np.empty(0, dtype=np.int64)

    def after_slice(self, session: Session) -> None:
        # The spare rate is published more often than once a slice, and tests are costly.
        slices = session.published_seq // (self.settings.slice_length * self.settings.publish_every)
        if self.settings.question == "spare" and slices == self._slices:
            return
        self._slices = slices
        if self._covered is not self.topology:
            self._choose_test_set(session)
        candidates = self._cover[session.reachable[self._cover]]
        paths = self.rng.permutation(candidates)[: self.options.paths]
        tests = list(product(paths.tolist(), session.published, SELECTORS))
        # A train can leave a queue or an empty token bucket behind: nobody is always next.
        for position in self.rng.permutation(len(tests)):
            self._test(session, *tests[position])

    def _choose_test_set(self, session: Session) -> None:
        exact = exact_cover(self.topology, self.options.cover_seconds)
        self._cover = greedy_cover(self.topology) if exact is None else exact
        self._covered = self.topology
        routes = [self.topology.paths[path] for path in self._cover]
        session.write(
            "test_set",
            seq=session.published_seq,
            src=[route.src for route in routes],
            dst=[route.dst for route in routes],
            exact=exact is not None,
        )

    def _test(self, session: Session, path: int, estimator: str, selector: str) -> None:
        estimates, route = session.published[estimator], self.topology.paths[path]
        rate = float(getattr(estimates, selector)[path])
        row: dict[str, Any] = {
            "seq": session.published_seq,
            "time": session.time,
            "estimator": estimator,
            "selector": selector,
            "src": route.src,
            "dst": route.dst,
            "estimate": rate,
        }
        if not session.reachable[path]:
            session.write("untested", **row, kind="unreachable", reason="the path has gone down")
        elif not rate > 0:
            session.write("untested", **row, kind="no_rate", reason="no rate is thought safe")
        elif estimates.at_least[path] and selector not in _BOUNDS:
            session.write("untested", **row, kind="at_least", reason="only a lower bound is known")
        elif isinstance(train := self._send(session, path, rate), Failure):
            session.write("untested", **row, kind=train.kind, reason=train.reason)
        else:
            session.write("trials", **row | self._outcome(train))

    def _send(self, session: Session, path: int, rate: float) -> Measurement | Failure:
        seconds = min(1.0, self.options.flow_bytes / (rate * 125_000))
        for _ in range(self.options.attempts):
            result = session.send_train(path, rate, seconds)
            if isinstance(result, Measurement):
                if self._paced(result, rate):
                    break
                result = Failure("void", f"the sender could not hold {rate:g} Mbit/s")
            if result.kind not in ("void", "busy"):
                break
        return result

    def _paced(self, train: Measurement, rate: float) -> bool:
        # A train that left slower than the estimate would pass too easily.
        return len(train.z) > 0 and abs(train.rate_in[0] / rate - 1) <= self.options.pacing

    def _outcome(self, train: Measurement) -> dict[str, Any]:
        return {
            "time": train.time,
            "rate_in": float(train.rate_in[0]),
            "rate_out": np.nan if train.rate_out is None else float(train.rate_out[0]),
            "epsilon": float(self.settings.tolerance(train.rate_in[0])),
            "z": bool(train.z[0]),
        }


@hookimpl
def pabtool_validators() -> Iterable[type[Validator]]:
    return [Trains]
