"""What an estimator may tell a sampler beyond its beliefs, for the paper's question.

These are protocols: an estimator that has the methods is steered by them, whatever it inherits.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pabtool.arrays import Floats, Ints

USUAL_RUN_LENGTH = 4.0
"""How many neighbouring windows tell as much as one, until it is learned. It lies between the
paper's 1 and the 8 to 14 of real packets under cross traffic."""

# The mean of p(1 - p) over a chirp that spans the slope of the likelihood, from p = 0.95 to 0.05.
_USUAL_VARIANCE = 0.15


@dataclass(frozen=True)
class Outlook:
    """What a chirp on each of some paths would meet.

    `beliefs` (paths, grid) are about the PAB that a chirp sees now. `variance` (paths, lengths) is
    that of the PAB as read from one chirp of each length asked for, in (Mbit/s)².

    `blame`, shaped as `topology.links_of(paths)`, is each link's share in its path's doubt.
    Rows sum to 1, and padding has 0. With it, paths whose doubts others share are preferred.

    `output_rates` says that the estimator reads output rates, so chirps tell most above the PAB.
    """

    beliefs: Floats
    variance: Floats
    blame: Floats | None = None
    output_rates: bool = False


@dataclass(frozen=True)
class FlowOutlook:
    """What only a long train can find out about some paths.

    `caps` (paths, grid) is the belief about a limit that lets every chirp through. The top rate
    stands for none. `bias` (paths,) is the relative error of chirps that one train would remove.
    """

    caps: Floats
    bias: Floats


@runtime_checkable
class Steerable(Protocol):
    """An estimator that says how much a chirp would tell it."""

    def outlook(self, paths: Ints, time: float, packets: Ints) -> Outlook:
        """For chirps of each number of `packets`. This must not change later answers."""


@runtime_checkable
class Calibratable(Steerable, Protocol):
    """An estimator that also learns from calibration trains, while it reads output rates."""

    def flow_outlook(self, paths: Ints, time: float) -> FlowOutlook:
        """This must not change later answers."""


def correlation_factor(windows: ArrayLike, run_length: float) -> Floats:
    """How many of a chirp's `windows` tell as much as one independent window.

    That is R·n / (n + R/3) for runs of R, as windows near either end have fewer neighbours.
    """
    count = np.asarray(windows, float)
    return np.maximum(1, run_length * count / (count + run_length / 3))


def outcome_variance(slopes: Floats, windows: Ints, run_length: float = USUAL_RUN_LENGTH) -> Floats:
    """(slopes, windows): the variance of a PAB read from yes/no outcomes alone.

    Each independent window adds the Fisher information slope²·p(1 - p).
    """
    independent = windows / correlation_factor(windows, run_length)
    return 1 / (independent * slopes[:, None] ** 2 * _USUAL_VARIANCE)
