"""What is asked of a network, and what comes back."""

from dataclasses import dataclass
from typing import Literal

from pabtool.arrays import Bools, Floats, Ints

Kind = Literal["chirp", "train", "calibration", "test"]
"""A chirp has an outcome per window. The others are constant-rate, with one outcome: `train` as a
probing mode, `calibration` as long as the flow that PAB is defined for, and `test` for validators
(estimators never see those)."""


@dataclass(frozen=True)
class Probe:
    """A request: `packets` IP packets of `size` bytes, their rate rising from `low` to `high`."""

    path: int
    low: float
    high: float
    packets: int = 75
    size: int = 1000
    kind: Kind = "chirp"

    @property
    def bytes(self) -> int:
        return self.packets * self.size


@dataclass(frozen=True)
class PacketTimes:
    """Arrays (packets,) in sending order. Times are seconds from the first, on each host's clock.

    `planned` is the schedule and `sent` what happened. `received` is NaN for a packet that never
    arrived. `suspect` marks packets that say nothing about the path, such as those that the
    receiver's own socket dropped; windows that hold one are discarded.
    """

    planned: Floats
    sent: Floats
    received: Floats
    suspect: Bools


@dataclass(frozen=True)
class Measurement:
    """The outcome of one probe. Arrays are (windows,), without the discarded windows.

    `z` says whether the output rate stayed within ε of `rate_in`. `rate_out` is None where the
    source has only outcomes. `position` numbers the windows as they were sent, so it skips the
    discarded ones. `window` is the number of gaps in each. `loss` is the share of packets that
    the path lost. `sender_limit` is set when the sender could not keep up, to the rate it reached.
    The tracking loop fills in `seq`, from 1.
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
