"""One FIFO link with bursty cross traffic, and what it does to a train of packets.

Cross traffic is a Poisson stream of bursts with exponential sizes, and the buffer has no limit.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

from pabtool.arrays import Floats

LEAST_LOAD, MOST_LOAD = 0.05, 0.8
"""The share of a link's capacity that cross traffic takes."""

# After serving this many bursts a queue has forgotten its state, even at the highest load. Longer
# gaps are cut to it, which bounds the cost of a slow probe on a fast link.
_MEMORY = 300

_LOADS = np.linspace(LEAST_LOAD, MOST_LOAD, 5)
# Input rate over spare capacity: closest where the link is just full, and queues begin to grow.
_PRESSURES = np.array([0.05, 0.5, 0.75, 0.9, 0.96, 1, 1.04, 1.1, 1.25, 1.5, 2, 4, 12, 50])
_TRAINS = 120


def departures(
    arrivals: Floats, service: float, burst: float, load: float, rng: np.random.Generator
) -> Floats:
    """When packets leave a link, on which one takes `service` and a burst `burst` on average."""
    clock = np.zeros(len(arrivals))
    np.minimum(arrivals[1:] - arrivals[:-1], service + _MEMORY * burst).cumsum(out=clock[1:])
    count = rng.poisson(load / burst * clock[-1])
    # The first "burst" is the backlog that the first packet meets: the stationary one of M/M/1.
    times, work = np.zeros(count + 1), rng.exponential(burst, count + 1)
    times[1:] = np.sort(rng.random(count)) * clock[-1]
    work[0] *= (rng.random() < load) / (1 - load)

    times = np.concatenate((times, clock))
    order = times.argsort(kind="stable")
    work = np.concatenate((work, np.full(len(clock), service)))[order]
    # Lindley's recursion, leave[i] = max(arrive[i], leave[i-1]) + work[i], unrolled.
    served = work.cumsum()
    leave = served + np.maximum.accumulate(times[order] - served + work)
    return arrivals + leave[order > count] - clock


def _fluid_stretch(pressure: Floats, load: Floats) -> Floats:
    # Smooth cross traffic X on capacity C gives the output r·C/(r + X), once r + X is above C.
    return np.log(np.maximum(1, load + pressure * (1 - load)))


@dataclass(frozen=True)
class StretchTable:
    """A train's stretch, log(input rate / output rate), as found by sending trains.

    Arrays are (pressures, loads): the mean beyond that of a fluid link, the standard deviation,
    and the share of a change in the input rate that reaches the output.
    """

    excess: Floats
    spread: Floats
    elasticity: Floats

    def at(self, pressure: Floats, load: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, standard deviation and elasticity, interpolated."""
        place = [
            np.interp(np.log(pressure), np.log(_PRESSURES), np.arange(len(_PRESSURES))),
            np.interp(load, _LOADS, np.arange(len(_LOADS))),
        ]
        excess, spread, elasticity = (
            map_coordinates(table, place, order=1, mode="nearest")
            for table in (self.excess, self.spread, self.elasticity)
        )
        return _fluid_stretch(pressure, load) + excess, spread, elasticity


@lru_cache(maxsize=8)
def stretch_table(packets: int, burst: float) -> StretchTable:
    """For trains of `packets`, and bursts of `burst` such packets. Capacity only scales time."""
    rng = np.random.default_rng(0)
    stretches = np.empty((len(_PRESSURES), len(_LOADS), _TRAINS))
    for row, column in np.ndindex(stretches.shape[:2]):
        load = float(_LOADS[column])
        sent = np.arange(packets) / (_PRESSURES[row] * (1 - load))
        for train in range(_TRAINS):
            left = departures(sent, 1.0, burst, load, rng)
            stretches[row, column, train] = (left[-1] - left[0]) / sent[-1]
    logs = np.log(stretches)
    mean = logs.mean(axis=2)
    return StretchTable(
        excess=mean - _fluid_stretch(_PRESSURES[:, None], _LOADS),
        spread=logs.std(axis=2, ddof=1),
        elasticity=np.clip(1 - np.gradient(mean, np.log(_PRESSURES), axis=0), 0, 1),
    )
