"""One direction of a link: its rate, its habits and its cross traffic."""

import math
import os
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from pabtool.errors import PabError
from pabtool.lab.traces import mean_rate, read_packets

MAX_RATE = 10_000
MAX_QUEUE = 16_000
STRICT = {"extra": "forbid"}
TRAFFIC_KINDS = ("poisson", "bursty", "tcp")

_JUMBO = 9000  # The least bucket that holds any packet.
_RANGES = {
    "rate": (0.1, MAX_RATE, " Mbit/s"),
    "burst": (1500, 10**8, " bytes"),
    "delay": (0, 2000, " ms"),
    "jitter": (0, 1000, " ms"),
    "loss": (0, 1, ""),
    "queue": (1, MAX_QUEUE, " packets"),
    "slot": (0, 1000, " ms"),
    "bucket": (1500, 10**8, " bytes"),
    "fill": (0.1, MAX_RATE, " Mbit/s"),
    "silent_mtu": (68, 9000, " bytes"),
    "cold": (0, 1000, " packets"),
    "every": (0, 86_400, " seconds"),
    "dark": (0, 86_400, " seconds"),
    "udp_limit": (0.1, MAX_RATE, " Mbit/s"),
}


@dataclass(frozen=True)
class Shape:
    """One direction of a link. Rates are Mbit/s of IP packets; a `rate` of None is unlimited.

    `burst` is the token bucket of `rate` in bytes, by default too small to hide the rate from a
    probe. `bucket` is a second one in front of the link, which refills at `fill`. A link that is
    `policed` drops what exceeds its bucket instead of queueing it. `queue` counts packets. `trace`
    takes the place of `rate`: a file with a line for each chance to deliver 1,500 bytes, in ms.

    `delay`, up to `jitter` more, and `slot`, the period at which packets come out in bunches, are
    in ms. `loss` is a share. `cross` is the mean rate of the cross traffic, and `traffic` its kind:
    "poisson", "bursty", or a file of times and sizes to replay. "tcp" is one bulk flow instead.

    The rest touches only UDP. Packets above `silent_mtu` vanish, as do the first `cold` after a
    second without any, and all in the last `dark` of `every` seconds. `udp_limit` is a firewall's
    rate limit, whose bucket holds one second.
    """

    __pydantic_config__ = STRICT

    rate: float | None = None
    cross: float = 0.0
    burst: int | None = None
    policed: bool = False
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    queue: int | None = None
    slot: float = 0.0
    bucket: int | None = None
    fill: float | None = None
    trace: str | None = None
    traffic: str = "poisson"
    silent_mtu: int | None = None
    cold: int = 0
    every: float = 0.0
    dark: float = 0.0
    udp_limit: float | None = None

    def __post_init__(self) -> None:
        for key, (low, high, unit) in _RANGES.items():
            if (value := getattr(self, key)) is not None and not low <= value <= high:
                raise PabError(f"a link's {key} must be {low} to {high}{unit}, not {value:g}")
        # The keeper, which reads the files, has another working directory.
        for key, path in self.files(vars(self)).items():
            object.__setattr__(self, key, os.path.abspath(path))
        self._check_together()
        if not 0 <= self.cross < (most := min(self._sustained, MAX_RATE)):
            raise PabError(
                f"cross traffic of {self.cross:g} Mbit/s must be 0 or more, and below the link's "
                f"rate of {most:g}"
            )
        if self.traffic not in TRAFFIC_KINDS:
            if not os.path.exists(self.traffic):
                kinds = ", ".join(TRAFFIC_KINDS)
                raise PabError(f"traffic is {kinds} or a file, and {self.traffic} does not exist")
            read_packets(self.traffic)

    @staticmethod
    def files(keys: dict[str, Any]) -> dict[str, str]:
        """Those of a shape's `keys` that name a file."""
        found = {key: keys.get(key) for key in ("trace", "traffic")}
        if found["traffic"] in TRAFFIC_KINDS:
            del found["traffic"]
        return {key: os.fspath(v) for key, v in found.items() if isinstance(v, str | os.PathLike)}

    @property
    def capacity(self) -> float:
        """The rate at which packets leave back to back; for a trace, its mean."""
        return mean_rate(self.trace) if self.trace else self.rate or math.inf

    @property
    def spare(self) -> float:
        """The steady rate that a new UDP flow can take. A bulk TCP flow leaves none."""
        if self.traffic == "tcp":
            return 0.0
        return min(self._sustained - self.cross, self.udp_limit or math.inf)

    @property
    def limited(self) -> bool:
        """Whether it has a rate limiter, which lets a short flow go faster than a long one."""
        return bool(self.burst or self.bucket or self.udp_limit or self.policed)

    def habits(self) -> dict[str, Any]:
        """The fields that differ from an ideal link's."""
        return {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}

    def without_burst(self) -> Self:
        """The same link, with the token bucket of `rate` given as `bucket` and `fill`."""
        if self.bucket or not (self.burst or self.policed):
            return self
        return replace(self, rate=None, burst=None, bucket=self.burst or _JUMBO, fill=self.rate)

    @property
    def _sustained(self) -> float:
        return min(self.capacity, self.fill or math.inf)

    def _check_together(self) -> None:
        bounded = self.rate or self.trace or self.fill
        faults = {
            "a link with a burst or a policer needs a rate": (
                not self.rate and (self.burst or (self.policed and not self.bucket))
            ),
            "a link's bucket and fill go together": bool(self.bucket) != bool(self.fill),
            "a link has a burst or a bucket, not both": self.burst and self.bucket,
            "a link has a rate or a trace, not both": self.rate and self.trace,
            "a link with a queue needs a rate": self.queue and not bounded,
            "a link with a TCP flow needs a rate": self.traffic == "tcp" and not bounded,
            "a TCP flow takes what it can; set cross to 0": self.traffic == "tcp" and self.cross,
            "a link's dark seconds must be fewer than `every`": self.dark >= (self.every or 1e-9),
        }
        for fault, found in faults.items():
            if found:
                raise PabError(fault)
