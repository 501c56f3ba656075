"""What a path is like, apart from its spare rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from pabtool import Floats

CROSS_PACKET = 0.012
"""Mbit. Cross traffic is at least as noisy as Poisson packets of 1,500 bytes."""

SHALLOW_QUEUE = 0.002
"""A queue of fewer seconds cannot be kept from running empty without overflowing."""

# How many of the latest bursts give the capacity.
_FOR_CAPACITY = 5
# Bursts through a steady link scatter by up to this share, with cross traffic or slots.
_STEADY_CAPACITY = 0.15
# Rates that scatter more than this are no longer near any mean.
_MOST_SCATTER = 0.8
# Cross traffic comes in bursts of up to this many packets; a radio link fades over this long.
_BURSTIEST, _FADING_SECONDS = 8, 0.05
# Once others take this share of a limiter, its rate is only an upper bound.
_SHARED_LIMITER = 0.05
# The median of |x| for a standard normal x.
_QUARTILE = 0.6745


@dataclass(frozen=True)
class Sample:
    """One reading of the spare rate, at the capacity that was used for it, over `seconds`."""

    spare: float
    capacity: float
    seconds: float


@dataclass(frozen=True)
class Character:
    """Rates are Mbit/s, `bucket` is Mbit, and zero stands for none or unknown.

    The latest probe delivered `bits`, after a lead of `lead_seconds`. Either it found a link
    `full`, or it showed that `carried` passes. Leads have lately gone at `lead_rate`. `depth` is
    the delay at which the queue overflows, and `slack` the Mbit that a shaper lets through first.
    `reach` is how far the search for a full link has come.

    A rate limiter with a `bucket` was last `emptied` at that time, and has shown itself in
    `sightings` probes. While it has tokens, flows pass at up to `peak`. `history` (readings, 4)
    holds the latest samples, each with its noise, and `fruitless` counts the probes since the last.
    A policer that let nothing through is `unread`, and its `capacity` only an upper bound.
    Its full bucket last passed `timed_bits` in `timed_seconds`, and the flow to set against that
    is a slower one with `slow_next`.
    """

    time: float = -np.inf
    full: bool = False
    carried: float = 0.0
    bits: float = 0.0
    reach: float = 0.0
    lead_seconds: float = 0.0
    lead_rate: float = np.inf
    sender_bound: bool = False
    receiver_limit: float = 0.0
    blur: float = 0.0
    depth: float = 0.0
    slack: float = 0.0
    sent: float = 0.0
    lost: float = 0.0
    bucket: float = 0.0
    policed: bool = False
    emptied: float = -np.inf
    sightings: int = 0
    fruitless: int = 0
    peak: float = 0.0
    unread: bool = False
    timed_bits: float = 0.0
    timed_seconds: float = 0.0
    slow_next: bool = False
    capacities: Floats = field(default_factory=lambda: np.empty(0))
    history: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @cached_property
    def capacity(self) -> float:
        return float(np.median(self.capacities[-_FOR_CAPACITY:])) if len(self.capacities) else 0.0

    @property
    def loss(self) -> float:
        return self.lost / self.sent if self.sent else 0.0

    @cached_property
    def cross(self) -> float:
        """The cross traffic at the tight link."""
        spare, capacity, seconds, _ = self.history.T
        return max(0.0, float((capacity - spare) @ seconds / seconds.sum())) if len(spare) else 0.0

    @property
    def speed(self) -> float:
        """The rate that the path's own short probes show, if no limiter has."""
        if self.bucket:
            return 0.0
        return self.capacity - self.cross if len(self.history) else max(self.reach, self.capacity)

    @property
    def shared(self) -> bool:
        """Whether samples show other traffic in the path's limiter."""
        return self.cross >= _SHARED_LIMITER * self.capacity

    @cached_property
    def excess_noise(self) -> float:
        """The variance of a one-second sample beyond that of Poisson packets."""
        noise = self.history[:, 3][~np.isnan(self.history[:, 3])]
        if not len(noise):
            return 0.0
        # One stall would otherwise set it for long. A few samples may just have met few bursts.
        usual = np.minimum(noise, 8 * np.median(noise)).mean() * (1 + 1 / len(noise))
        return max(0.0, float(usual) - CROSS_PACKET * self.cross)

    @cached_property
    def wobble(self) -> float:
        """The share by which the capacity varies from probe to probe, as on a radio link."""
        if len(self.capacities) < 3:
            return 0.0
        steps = np.sort(np.abs(np.diff(np.log(self.capacities))))
        wobble = _unexplained(steps[[(len(steps) - 1) // 2]], np.full(1, _STEADY_CAPACITY))
        return wobble * (wobble > _STEADY_CAPACITY / 2)

    @cached_property
    def scatter(self) -> float:
        """The same for the spare rate, beyond what counting explains."""
        spare, capacity, seconds, _ = self.history.T
        # Noise within a probe that no cross traffic could make is the link's own.
        own = max(self.excess_noise - _BURSTIEST * CROSS_PACKET * self.cross, 0)
        least = min(np.sqrt(own / _FADING_SECONDS) / self.capacity, _MOST_SCATTER) if own else 0
        if len(spare) < 4:
            return max(self.wobble, least)
        variance = (CROSS_PACKET * self.cross + self.excess_noise) / seconds
        level = np.maximum((spare[1:] + spare[:-1]) / 2, 0.1 * capacity[1:])
        expected = np.sqrt((variance[1:] + variance[:-1]) / 2) * (1 + 2.5 / np.sqrt(len(level)))
        return max(self.wobble, least, _unexplained(np.diff(spare) / level, expected / level))

    def tokens(self, time: float) -> float:
        """What the limiter's bucket holds, if nobody else has drawn on it."""
        return min(self.bucket, self.capacity * (time - self.emptied)) if self.bucket else 0.0


def _unexplained(steps: Floats, expected: Floats) -> float:
    """The spread beyond `expected`, from the median step, which a lasting change hardly moves."""
    variance = np.median((steps / _QUARTILE) ** 2 / 2 - expected**2)
    return min(float(np.sqrt(max(variance, 0))), _MOST_SCATTER)


# A checkpoint holds these in order. New ones go last, where older checkpoints take their defaults.
_SCALARS = [f for f in fields(Character) if f.name not in ("capacities", "history")]
_TYPES: dict[str, Any] = {f.name: f.type for f in _SCALARS}


def to_arrays(characters: Mapping[int, Character]) -> dict[str, np.ndarray]:
    """For a checkpoint."""
    rows = characters.values()
    return {
        "characters": np.array(list(characters), np.int64),
        "scalars": np.array([[getattr(c, f.name) for f in _SCALARS] for c in rows], float),
        "lengths": np.array([(len(c.capacities), len(c.history)) for c in rows], np.int64),
        "capacities": np.concatenate([np.empty(0), *(c.capacities for c in rows)]),
        "history": np.concatenate([np.empty((0, 4)), *(c.history for c in rows)]),
    }


def from_arrays(arrays: Mapping[str, np.ndarray]) -> dict[int, Character]:
    ends = arrays["lengths"].reshape(-1, 2).cumsum(axis=0)
    parts = np.split(arrays["capacities"], ends[:, 0]), np.split(arrays["history"], ends[:, 1])
    return {
        path: Character(
            **{f.name: _TYPES[f.name](x) for f, x in zip(_SCALARS, row, strict=False)},
            capacities=capacities,
            history=history,
        )
        for path, row, capacities, history in zip(
            arrays["characters"].tolist(), arrays["scalars"], *parts, strict=False
        )
    }
