"""What queries return. The service's JSON has the same fields. Rates are Mbit/s."""

from dataclasses import dataclass
from typing import Literal, get_args

from pabtool.errors import PabError

PathState = Literal["ok", "at_least", "stale", "unmeasured", "unreachable"]
PATH_STATES: tuple[PathState, ...] = get_args(PathState)


class NoEstimate(PabError):
    """The question is sound, but the run has no current answer to it."""


@dataclass(frozen=True)
class Status:
    """Where the run stands. A "stalled" run claims to be running but no longer writes.

    `updated_ago` is the seconds since it last wrote. Estimates older than `max_age` seconds are
    stale; None sets no limit.
    """

    state: Literal["running", "stalled", "finished"]
    clock: str
    estimator: str
    repeat: int
    measurements: int
    failures: int
    time: float
    updated_ago: float
    max_age: float | None
    probe_bytes: int
    probe_rate: float
    budget: float
    min_rate: float
    max_rate: float


@dataclass(frozen=True)
class PathEstimate:
    """One path's interval and safe rate.

    An unreachable path has no rates. One that is `at_least` as fast as can be measured has only
    `lower` and `safe_rate`. `age` is None while the path is unmeasured.
    """

    src: str
    dst: str
    state: PathState
    at_least: bool
    lower: float | None
    p25: float | None
    median: float | None
    upper: float | None
    safe_rate: float | None
    age: float | None
    flag: str | None

    @property
    def current(self) -> bool:
        """Whether a decision can rest on this estimate."""
        return self.state in ("ok", "at_least")


@dataclass(frozen=True)
class Bottleneck:
    """A link, the probability that it is a path's narrowest, and its own median PAB.

    `members` are the physical links that it stands for. `tied` are the path's other links that
    are as likely.
    """

    link: str
    probability: float
    rate: float
    members: list[str]
    tied: list[str]


@dataclass(frozen=True)
class Relay:
    """The best host to forward through, and the safe rate of the whole detour.

    `direct` is the direct path's safe rate, if it has one. `shared` are the links that the detour
    crosses twice. `stale` is set when no detour has a current estimate for both legs.
    """

    via: str
    safe_rate: float
    direct: float | None
    better: bool
    shared: list[str]
    stale: bool
