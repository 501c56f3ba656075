"""Fitting a probe to its path and its two probers, and putting it as they take it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.prober.config import Caps
from pabtool.prober.protocol import MAX_BATCH, MAX_BATCH_BYTES, MAX_ROWS, Message
from pabtool.probing import chirp
from pabtool.records import Probe
from pabtool.settings import Settings

# The times of a longer flow are merged, so that messages and stored runs stay small.
_FLOW_ROWS = 2000


@dataclass(frozen=True)
class Limits:
    """What a path takes. `caps` are the tighter of its two ends', and `old` is about either."""

    caps: Caps
    mtu: int | None = None
    batches: bool = True
    old: bool = False


@dataclass(frozen=True)
class Order:
    """`probe` as it will be sent: each of `gaps` nanoseconds comes `repeats` times.

    `row` packets share one time. A `flow` may be cut short, and a `guarded` one is when the path
    steps down. `cap` is the sender's, if that holds the probe below the rate that was asked for.
    """

    probe: Probe
    gaps: Ints
    repeats: Ints
    row: int = 1
    flow: bool = False
    guarded: bool = False
    cap: float | None = None

    @property
    def seconds(self) -> float:
        return float(self.gaps @ self.repeats) / 1e9

    def for_sender(self) -> Message:
        fields: Message = {"size": self.probe.size, "steady": self.probe.kind != "chirp"}
        if not self.flow:
            return fields | {"gaps": np.repeat(self.gaps, self.repeats).tolist()}
        stages = {"gaps": self.gaps.tolist(), "repeats": self.repeats.tolist()}
        shape = {"batch": self.probe.batch, "row": self.row, "guarded": self.guarded}
        return fields | stages | shape

    def for_receiver(self) -> Message:
        fields = {
            "size": self.probe.size,
            "packets": self.probe.packets,
            "duration": int(self.gaps @ self.repeats),
            "shortest_gap": max(1, int(self.gaps.min()) // self.probe.batch),
            "row": self.row,
        }
        return fields | {"guard": round(self.probe.loss * 1e6)} if self.guarded else fields

    def rows(self, packets: int) -> tuple[Ints, Floats]:
        """For the first `packets`: how many each row holds, and when its last was due."""
        ends = np.minimum(np.arange(self.row, packets + self.row, self.row), packets)
        sends = np.append(0, np.cumsum(self.repeats))
        times = np.append(0, np.cumsum(self.gaps * self.repeats)) / 1e9
        due = np.interp(ends // self.probe.batch - 1, sends, times)
        return np.diff(ends, prepend=0), due - due[0]


def fit(probe: Probe, limits: Limits, settings: Settings) -> Order:
    spare_test = probe.kind == "test" and settings.question == "spare"
    if probe.kind in ("primed", "sustained") or spare_test:
        return _fit_flow(probe, limits)
    # The paper's probes are defined by their number of packets, so only their rate gives way.
    probe = replace(probe, size=min(probe.size, limits.mtu or probe.size))
    cap = limits.caps.max_rate
    gaps = _nanoseconds(np.diff(chirp.schedule(probe, settings.window)), probe.size, cap)
    return Order(probe, gaps, np.ones_like(gaps), cap=cap if probe.high > cap else None)


def _fit_flow(asked: Probe, limits: Limits) -> Order:
    """The same bytes at the same rates, or under a cap the same time at the cap's rate."""
    caps, size = limits.caps, min(asked.size, limits.mtu or asked.size)
    low, high = min(asked.low, caps.max_rate), min(asked.high, caps.max_rate)
    most = int(min(caps.max_packets, MAX_ROWS) if limits.old else caps.max_packets)
    # How many packets stand for each one that was asked for, in the lead and after it.
    leading, following = asked.size / size * np.array([high / asked.high, low / asked.low])
    batch = 1
    if limits.batches and asked.batch > 1:
        two_sends = min(most, int(caps.max_seconds * low / chirp.megabits(size))) // 2
        largest = min(MAX_BATCH, MAX_BATCH_BYTES // size, two_sends)
        batch = max(1, min(round(asked.batch * following), largest))
    seconds = chirp.megabits(size * batch) / np.array([high, low])
    gaps = _nanoseconds(seconds, size * batch, caps.max_rate)
    lead = round(asked.lead * leading / batch)
    rest = round((asked.packets - asked.lead) * following / batch)
    lead, rest = _shortened(lead, rest, most // batch, 1, 1)
    lead, rest = _shortened(lead, rest, int(caps.max_seconds * 1e9), *gaps.tolist())
    rest = max(rest, 2 - lead)
    probe = replace(
        asked,
        low=low,
        high=high,
        packets=(lead + rest) * batch,
        size=size,
        lead=lead * batch,
        batch=batch,
    )
    repeats = np.array([lead - 1, rest] if lead else [0, rest - 1])
    return Order(
        probe,
        gaps[repeats > 0],
        repeats[repeats > 0],
        row=1 if limits.old else batch * math.ceil((lead + rest) / _FLOW_ROWS),
        flow=not limits.old,
        guarded=asked.kind == "sustained" and not limits.old,
        cap=caps.max_rate if asked.low > low else None,
    )


def _shortened(lead: int, rest: int, room: int, lead_cost: int, rest_cost: int) -> tuple[int, int]:
    """The sends that fit in `room`. The lead leaves up to half to the part that is measured."""
    lead = min(lead, max(room - rest * rest_cost, room // 2) // lead_cost)
    return lead, min(rest, (room - lead * lead_cost) // rest_cost)


def _nanoseconds(seconds: Floats, size: int, cap: float) -> Ints:
    """The gaps before sends of `size` bytes, with the fastest held to the sender's cap."""
    shortest = int(chirp.megabits(size) / cap * 1e9) + 1
    return np.maximum(np.rint(seconds * 1e9).astype(np.int64), shortest)
