"""What has been seen to pass each link, and which links may hold a rate limiter."""

from collections.abc import Mapping

import numpy as np

from pab_plugins.spare.character import Character
from pab_plugins.spare.learning import most_bits, outlasts
from pabtool import Bools, Floats, Ints, Reading, Topology

RECENT = 3600.0
"""Seconds for which a flow counts as verified."""

REFILL = 3.0
"""A bucket takes this many times as long to fill if others use two thirds of its rate."""

# Links that were acquitted stay so, unless the bucket turns out this many times as deep.
_DEEPER = 1.3
# Flows are filed by rate, in classes this ratio apart.
_RATIO, _LOWEST, _CLASSES = 1.1, 0.05, 160
_SPEEDS = _LOWEST * _RATIO ** np.arange(_CLASSES)


def _class(rates: Floats | float) -> Ints:
    return (np.log(np.maximum(rates, _LOWEST) / _LOWEST) / np.log(_RATIO)).astype(np.int64)


def _pad(values: np.ndarray, origins: Ints) -> np.ndarray:
    """Each new link takes after an old one, where -1 stands for none. The padding stays last."""
    carried = values[np.append(origins, -1)]
    carried[np.append(origins < 0, False)] = 0
    return carried


class Assurance:
    """Arrays (links + 1, ...), the last row for the padding of `Topology.links_of`.

    `fastest` is the highest rate that a path through the link has shown. `flows` holds, for each
    class of rates, the bits of the longest flow that arrived so fast, and its time. `limiters` has
    the depth and rate of a limiter that was found on a path through the link, until a flow
    that it would have stopped crosses the link. `refilled` is when its bucket has made up for the
    probes that drew on it.
    """

    _ARRAYS = ("fastest", "flows", "limiters", "refilled")

    def __init__(self, links: int) -> None:
        self.fastest = np.append(np.zeros(links), np.inf)
        self.flows = np.zeros((links + 1, _CLASSES, 2))
        self.flows[-1] = np.inf
        self.limiters = np.zeros((links + 1, 2))
        self.refilled = np.zeros(links + 1)
        self.own: dict[int, tuple[float, float, float]] = {}

    def note_flow(self, links: Ints, reading: Reading, time: float) -> None:
        """A probe has crossed `links`."""
        classes = _class(reading.bits / max(reading.seconds, 1e-6)) + 1
        flows = self.flows[links, :classes]
        beaten = (flows[..., 0] <= 1.1 * reading.bits) | (flows[..., 1] < time - RECENT)
        flows[beaten] = reading.bits, time
        self.flows[links, :classes] = flows
        for link in links[self.limiters[links, 0] > 0].tolist():
            bucket, rate = self.limiters[link]
            owed = max(self.refilled[link] - time, 0) + REFILL * reading.bits / rate
            self.refilled[link] = time + min(owed, REFILL * bucket / rate)

    def note(self, path: int, links: Ints, reading: Reading, time: float, rate: float) -> None:
        """The same for a `path` that is now thought to have `rate`."""
        self.fastest[links] = np.maximum(self.fastest[links], rate)
        self.note_flow(links, reading, time)
        held = reading.bits / max(reading.seconds, 1e-6)
        bits, speed, then = self.own.get(path, (0.0, 0.0, time))
        outdated = then < time - RECENT or speed < 0.8 * rate
        if held >= 0.8 * rate and (outdated or bits <= 1.1 * reading.bits):
            self.own[path] = reading.bits, held, time

    def verified(self, paths: Ints, links: Ints, seen: Bools, safe: Floats, time: float) -> Floats:
        """(paths,): the longest recent flow at `safe`, in bits; on a seen route, link by link."""
        flows = self.flows[links, _class(safe)[:, None]]
        shared = (flows[..., 0] * (flows[..., 1] >= time - RECENT)).min(axis=1) * seen
        own = np.array([self.own.get(path, (0.0, 0.0, time)) for path in paths.tolist()])
        bits, held, then = own.reshape(-1, 3).T
        # The safe rate moves a little with every probe, and a flow's own rate is read no better.
        return np.maximum(shared, bits * (_RATIO * held >= safe) * (then >= time - RECENT))

    def judge(self, links: Ints, old: Character, new: Character, reading: Reading) -> None:
        """Suspect or acquit `links`, after a probe has changed their path's character."""
        for link in links[self.limiters[links, 0] > 0].tolist():
            if outlasts(self.limiters[link, 0], self.limiters[link, 1], reading):
                self.limiters[link] = 0
        held = self.limiters[links, 0]
        if old.sightings > 1 and 0 < new.bucket < _DEEPER * held.max():
            self.limiters[links[held > 0]] = held.max(), new.capacity
        elif new.sightings > 1:
            # A link is not the one if a flow that the limiter would have stopped has just passed.
            bits, then = np.moveaxis(self.flows[links], -1, 0)
            stopped = bits > most_bits(new.bucket, new.capacity, bits / _SPEEDS)
            passed = (stopped & (then > new.time - RECENT)).any(axis=1)
            self.limiters[links if passed.all() else links[~passed]] = new.bucket, new.capacity
        elif old.bucket and not new.bucket:
            self.limiters[links] = 0

    def full_at(self, links: Ints, character: Character) -> float:
        """When the limiter of a path over `links` has a full bucket again."""
        own = character.time + REFILL * character.bucket / (character.capacity or np.inf)
        return float(self.refilled[links].max(initial=own))

    def suspected(self, links: Ints) -> Floats:
        """(paths, 2): the deepest limiter that each row of `links` may hold; zeros for none."""
        deepest = self.limiters[links, 0].argmax(axis=1)
        return self.limiters[links[np.arange(len(links)), deepest]]

    def carry(self, old: Topology, new: Topology) -> None:
        origins = np.array([links[0] if links else -1 for links in new.link_origins(old)])
        for name in self._ARRAYS:
            setattr(self, name, _pad(getattr(self, name), origins))

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = np.array([(path, *flow) for path, flow in self.own.items()]).reshape(-1, 4)
        arrays = {name: getattr(self, name).copy() for name in self._ARRAYS}
        return arrays | {"own_flows": own}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name in self._ARRAYS:
            setattr(self, name, arrays.get(name, getattr(self, name)).copy())
        self.own = {int(p): (b, r, t) for p, b, r, t in arrays["own_flows"].tolist()}
