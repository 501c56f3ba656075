"""What is asked of a network, and what comes back."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pabtool.arrays import Bools, Floats, Ints

Kind = Literal["chirp", "train", "calibration", "test", "primed", "sustained"]
"""A chirp has an outcome per window, and every other kind has one outcome.

For the paper's question, `train` is a probing mode and `calibration` is as long as the flow that
PAB is defined for. For the spare rate, `primed` fills a queue and then keeps it busy, and
`sustained` is a long flow that ends early if the path stops carrying it. `test` is for validators:
estimators never see those."""


@dataclass(frozen=True)
class Probe:
    """A request for `packets` IP packets of `size` bytes, `batch` of them in each send.

    A chirp's rate rises from `low` to `high`. Any other kind sends its first `lead` packets at
    `high` and the rest at `low`. `packets` and `lead` are multiples of `batch`.

    `capacity`, `loss` and `depth` (the delay at which its queue overflows) are what is known of the
    path so far. They help to tell bunched arrivals from a fast link, and when a queue is full.
    A policer has the depth 0.
    """

    path: int
    low: float
    high: float
    packets: int = 75
    size: int = 1000
    kind: Kind = "chirp"
    lead: int = 0
    batch: int = 1
    capacity: float | None = None
    loss: float = 0.0
    depth: float | None = None

    @property
    def bytes(self) -> int:
        return self.packets * self.size


@dataclass(frozen=True)
class PacketTimes:
    """Arrays (rows,) in sending order. Times are seconds from the first, on each host's clock.

    A row is one packet. Where `count` is given, it is that many consecutive packets, of which
    `delivered` arrived, and its times are those of the last one sent and the last to arrive.

    `planned` is the schedule and `sent` what happened. `received` is NaN if nothing arrived.
    `suspect` marks rows that say nothing about the path, such as those with packets that the
    receiver's own socket dropped.
    """

    planned: Floats
    sent: Floats
    received: Floats
    suspect: Bools
    count: Ints | None = None
    delivered: Ints | None = None

    def counts(self) -> tuple[Ints, Ints]:
        """The packets sent and delivered in each row."""
        if self.count is None or self.delivered is None:
            return np.ones(len(self.sent), np.int64), (~np.isnan(self.received)).astype(np.int64)
        return self.count, self.delivered


@dataclass(frozen=True)
class Reading:
    """What a probe's packet times say about the spare rate. Bits are Mbit, and times seconds.

    `bits` arrived within `seconds`. The `lead_bits` took `lead_seconds` to send, and one send
    is `send_bits`.

    While a queue is certainly not empty, bits = C·(out - in) + A·in, where C is the link's
    capacity, A its spare rate, `in` the time at the sender and `out` that at the receiver. The
    `burst_` sums are over a stretch sent far faster than the link, so they give C. The `busy_` sums
    are over the rest, so they give A. `noise` is the variance of that A, times `busy_in`.

    A policer let `policed_bits` through in `policed_seconds`. `bucket` is the bits that passed
    before a limiter bit, beyond what its rate allows.

    `queue` is the most delay that built up, and `blur` the time within which the path bunches or
    reorders arrivals. Of the `calm_sent` packets that met less than the fullest queue, `calm_lost`
    were lost, and of the `full_sent` others, `full_lost`. `overflowed` is 1 if that is too many
    for chance.
    """

    bits: float = 0.0
    seconds: float = 0.0
    lead_bits: float = 0.0
    lead_seconds: float = 0.0
    send_bits: float = 0.0
    burst_bits: float = 0.0
    burst_in: float = 0.0
    burst_out: float = 0.0
    busy_bits: float = 0.0
    busy_in: float = 0.0
    busy_out: float = 0.0
    noise: float = np.nan
    policed_bits: float = 0.0
    policed_seconds: float = 0.0
    bucket: float = 0.0
    queue: float = 0.0
    blur: float = 0.0
    calm_sent: float = 0.0
    calm_lost: float = 0.0
    full_sent: float = 0.0
    full_lost: float = 0.0
    overflowed: float = 0.0


@dataclass(frozen=True)
class Measurement:
    """The outcome of one probe. Arrays are (windows,), without the discarded windows.

    `z` says whether the output rate stayed within ε of `rate_in`; for the spare rate, whether the
    flow built no queue and added no loss. `rate_out` is None where the source has only outcomes.
    `position` numbers the windows as they were sent, so it skips the discarded ones. `window` is
    the number of gaps in each. `loss` is the share of packets that the path lost. `sender_limit`
    is set when the sender could not keep up, to the rate it reached, and `receiver_limit` when the
    receiver could not. `reading` is there when the run asks for the spare rate.

    The tracking loop fills in `seq`, from 1, and `overlapped`: whether another probe of the run was
    under way at the same time.
    """

    path: int
    time: float
    rate_in: Floats
    z: Bools
    position: Ints
    rate_out: Floats | None = None
    kind: Kind = "chirp"
    packets: int = 75
    size: int = 1000
    window: int = 15
    loss: float = 0.0
    sender_limit: float | None = None
    seconds: float = 0.0
    times: PacketTimes | None = None
    seq: int = 0
    receiver_limit: float | None = None
    reading: Reading | None = None
    overlapped: bool = False

    @property
    def bytes(self) -> int:
        return self.packets * self.size


@dataclass(frozen=True)
class Failure:
    """A probe that gave no measurement.

    `node_down`: `host` does not answer on its control port. `black_hole`: no packet arrived.
    `refused`: a prober declined. These three back the path or host off. `busy` (another controller
    has the prober) and `void` (the sender stalled, a clock stepped, ...) are simply tried again.
    `bytes` is what was sent all the same.
    """

    kind: Literal["node_down", "black_hole", "refused", "busy", "void"]
    reason: str
    host: str | None = None
    bytes: int = 0
    sender_limit: float | None = None


@dataclass(frozen=True)
class Echo:
    """A few small packets on a path: `arrived` of the `sent` reached its destination.

    `rtt` is the least round trip and `jitter` the standard deviation of the one-way delay, in
    seconds; None where too few packets passed, or a prober is too old to tell. `bytes` counts both
    directions.
    """

    path: int
    time: float
    sent: int
    arrived: int
    rtt: float | None = None
    jitter: float | None = None
    bytes: int = 0


@dataclass(frozen=True)
class Traits:
    """What an estimator knows of paths beside their rates. Arrays (paths,), NaN where unknown.

    `capacity` is the narrowest link's rate with no other traffic, and `loss` the background loss
    as a share. `verified_bytes` is the longest recent flow that held the safe rate, and
    `bucket_bytes` the depth of a rate limiter.

    `bound` says why a path reads "at least": "sender", "receiver", "budget", "range", or "".
    `unseen` marks the paths that only other paths vouch for, over a route that is partly unseen.
    Their safe rate is 0.
    """

    capacity: Floats
    loss: Floats
    verified_bytes: Floats
    bucket_bytes: Floats
    bound: np.ndarray
    unseen: Bools


@dataclass(frozen=True)
class Vitals:
    """Arrays (paths,), NaN where unknown. `heard` is when a packet last passed on the path."""

    rtt: Floats
    jitter: Floats
    loss: Floats
    heard: Floats


@dataclass(frozen=True)
class InferredLink:
    """A link that no trace shows, on every path from one of `sources` to one of `destinations`.

    `belief` (grid,) is about its rate, as a row of `Estimator.link_beliefs` is.
    """

    name: str
    sources: tuple[str, ...]
    destinations: tuple[str, ...]
    belief: Floats
