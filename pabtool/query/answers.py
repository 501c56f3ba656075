"""What queries return. The service's JSON has the same fields. Rates are Mbit/s."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, get_args

from pabtool.errors import PabError

PathState = Literal[
    "ok", "at_least", "stale", "unmeasured", "unreachable", "unconfirmed", "retired"
]
PATH_STATES: tuple[PathState, ...] = get_args(PathState)


class NoEstimate(PabError):
    """The question is sound, but the run has no current answer to it."""


@dataclass(frozen=True)
class Answer:
    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """An older service's document may lack fields, and a newer one's may have more."""
        return cls(**{f.name: document[f.name] for f in fields(cls) if f.name in document})


@dataclass(frozen=True)
class Status(Answer):
    """Where the run stands. A "stalled" run claims to be running but no longer writes.

    `updated_ago` is the seconds since it last wrote. Estimates older than `max_age` seconds are
    stale; None sets no limit. Where the budget is `budget_share` of each path, `budget` is what
    that amounts to, if that is known. `notes` is advice for people.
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
    budget: float | None
    min_rate: float
    max_rate: float
    question: str = "paper"
    budget_share: float | None = None
    notes: list[str] = field(default_factory=list, hash=False)


@dataclass(frozen=True)
class PathEstimate(Answer):
    """One path's interval and safe rate.

    An unreachable path has no rates. One that is `at_least` as fast as can be measured has only
    `lower` and `safe_rate`. `age` is None while the path is unmeasured.

    `capacity` is the narrowest link's rate with no other traffic. `verified_bytes` is the longest
    recent flow that held the safe rate, and `bucket_bytes` the depth of a rate limiter. `rtt` and
    `jitter` are seconds, and `loss` is a share. `bound` says what holds an `at_least` path back:
    "sender", "receiver", "budget" or "range". `caveat` is "untraced", "unseen" or "unheard", and
    a `derived` path was computed from its links alone.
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
    capacity: float | None = None
    verified_bytes: float | None = None
    bucket_bytes: float | None = None
    rtt: float | None = None
    jitter: float | None = None
    loss: float | None = None
    bound: str | None = None
    caveat: str | None = None
    derived: bool = False

    @property
    def current(self) -> bool:
        """Whether a decision can rest on this estimate."""
        return self.state in ("ok", "at_least")


@dataclass(frozen=True)
class Bottleneck(Answer):
    """A link, the probability that it is a path's narrowest, and its own median PAB.

    `members` are the physical links that it stands for. `tied` are the path's other links that
    are as likely. An `inferred` link is in no trace: it lies between `sources` and `destinations`.
    """

    link: str
    probability: float
    rate: float
    members: list[str]
    tied: list[str]
    inferred: bool = False
    sources: list[str] = field(default_factory=list)
    destinations: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Relay(Answer):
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
