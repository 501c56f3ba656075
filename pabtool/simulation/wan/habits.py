"""What one direction of a simulated link does to packets."""

from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.settings import Options, validate
from pabtool.textio import read_lines

TRACE_PACKET = 1500
_TRACE_SECONDS = 10.0


class Habits(Options):
    """Rates are Mbit/s, and `delay`, `jitter` and `slot` milliseconds, as in the lab."""

    rate: float | None = Field(None, ge=0.05, le=1e5, description="Capacity; by default unlimited")
    cross: float = Field(0, ge=0, description="Poisson cross traffic")
    burst: float = Field(1, ge=1, le=100, description="Mean cross packets that arrive together")
    queue: int = Field(1000, ge=1, description="Packets that can wait")
    delay: float = Field(0, ge=0, le=2000, description="One way")
    jitter: float = Field(0, ge=0, le=100, description="More delay, up to this; it reorders")
    slot: float = Field(0, ge=0, le=100, description="Packets leave together, at this period")
    loss: float = Field(0, ge=0, lt=1, description="Share of packets lost at random")
    bucket: float = Field(0, ge=0, description="Bytes that a rate limiter lets through at once")
    fill: float | None = Field(None, ge=0.05, description="The limiter's rate")
    police: bool = Field(False, description="The limiter drops the excess instead of queueing it")
    trace: str | None = Field(None, description="File of times, in ms, when 1,500 bytes may leave")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if bool(self.bucket) != bool(self.fill):
            raise ValueError("a limiter needs both bucket and fill")
        if self.cross and self.cross >= min(self.rate or 0, self.fill or np.inf):
            raise ValueError("cross traffic needs a rate above it")
        return self

    @classmethod
    def parse(cls, text: str) -> "Habits":
        """From words such as "rate=10 delay=15 cross=6"."""
        words = [word.partition("=") for word in text.replace(",", " ").split()]
        return validate(cls, {key.lower(): value for key, _, value in words}, "scenario.link: ")

    def spare(self, time: float) -> float:
        """The rate that a new steady flow can take; on a trace, the mean of the last 10 s."""
        if self.trace is None:
            return min(self.rate or np.inf, self.fill or np.inf) - self.cross
        span = np.array([time - _TRACE_SECONDS, time])
        return float(np.diff(chances_before(self.trace, span))[0]) * TRACE_PACKET * 8e-6 / 10


@lru_cache(maxsize=8)
def read_trace(file: str) -> Floats:
    """The trace's times in seconds. It repeats after the last."""
    try:
        times = np.array([float(line) for line in read_lines(Path(file)) if line.strip()]) / 1e3
    except ValueError as error:
        raise PabError(f"{file}: {error}; give one time in ms on each line") from None
    if not (
        len(times) and np.isfinite(times).all() and times[-1] > 0 <= np.diff(times, prepend=0).min()
    ):
        raise PabError(f"{file}: a trace is times in ms that never fall, one on each line")
    return times


def chances_before(file: str, times: Floats) -> Floats:
    trace = read_trace(file)
    return times // trace[-1] * len(trace) + np.searchsorted(trace, times % trace[-1])


def random_habits(rng: np.random.Generator, low: float, high: float, limiters: bool) -> Habits:
    """A link of a kind that people have, with a capacity from `low` to `high`.

    Each habit is drawn on its own, so they also come together.
    """

    def between(least: float, most: float) -> float:
        return float(np.exp(rng.uniform(np.log(least), np.log(most))))

    def sometimes(share: float, value: float, otherwise: float = 0.0) -> float:
        return value if rng.random() < share else otherwise

    rate = between(low, high)
    # Below a few Mbit/s, a minute of polite probing meets too few cross packets to count them.
    cross = sometimes(0.5 * (rate > 4), rate * rng.uniform(0.1, 0.65))
    slot = sometimes(0.2, between(0.2, 4))
    deep = max(30, rate * between(0.03, 0.3) / 0.012)
    habits = {
        "rate": rate,
        "cross": cross,
        "burst": sometimes(0.2 * (rate > 20), rng.uniform(2, 4), 1),
        "queue": int(sometimes(0.1, rng.integers(10, 30) * max(1, rate / 100), deep)),
        "delay": between(0.2, 280),
        "jitter": sometimes(0.12, between(0.3, 3)),
        "slot": slot,
        "loss": sometimes(0.2, between(0.002, 0.05)),
    }
    if limiters and rng.random() < 0.1:
        limiter = {"bucket": between(5e4, 4e6), "fill": rate, "police": rng.random() < 0.5}
        return Habits.model_validate({"rate": rate * between(3, 20), "delay": 5.0} | limiter)
    return Habits.model_validate(habits)
