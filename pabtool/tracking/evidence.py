"""What has passed on each path and link: how lately, how soon, and how much of it was lost."""

from collections.abc import Mapping

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.records import Echo, Measurement, Traits, Vitals
from pabtool.topology.model import Topology
from pabtool.tracking.health import grown

# A loss of 1% is four standard deviations from both 0 and 3% in this many packets. Older packets
# fade, and so do those of more than an hour ago.
_POOLED_PACKETS, _POOLED_SECONDS = 2000, 3600.0
# In fewer packets than this, a single loss would read as more than 2%.
_FEWEST_PACKETS = 50
# Delays come from the last three echoes, so that one that met a probe's queue does not count.
_ECHOES = 3

_ROW = np.dtype(
    [
        ("measured", float),
        ("heard", float),
        ("misses", np.int64),
        ("rtt", float, _ECHOES),
        ("jitter", float, _ECHOES),
        # Packets sent, packets lost, and the time of the last.
        ("echoes", float, 3),
        ("probes", float, 3),
    ]
)
_BLANK = np.array([(np.nan, np.nan, 0, np.nan, np.nan, (0, 0, -np.inf), (0, 0, -np.inf))], _ROW)


class Evidence:
    """Only a path that was probed, echoed or chosen has a row. All others share the blank first.

    `crossed` (links,) is when a probe last crossed each link.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.crossed = np.full(len(topology.links), np.nan)
        self._row = np.zeros(len(topology.paths), np.int32)
        self._rows = _BLANK.copy()
        self.count = 0

    @property
    def held(self) -> Ints:
        """The paths that have a row."""
        return np.flatnonzero(self._row)

    def hold(self, path: int) -> np.void:
        if not self._row[path]:
            self.count += 1
            if self.count == len(self._rows):
                self._rows = np.concatenate([self._rows, np.repeat(_BLANK, self.count)])
            self._row[path] = self.count
        row: np.void = self._rows[self._row[path]]
        return row

    def follow(self, topology: Topology) -> None:
        origins = topology.link_origins(self._topology)
        self.crossed = np.array([self.crossed[o].min() if o else np.nan for o in origins])
        self._row = grown(self._row, len(topology.paths), 0)
        self._topology = topology

    def measure(self, m: Measurement) -> None:
        row = self.hold(m.path)
        row["measured"], row["heard"], row["misses"] = m.time, np.fmax(row["heard"], m.time), 0
        self.crossed[self._topology.path_links[m.path]] = m.time
        # Longer probes fill queues on purpose, and lose packets for it.
        if m.kind in ("chirp", "train"):
            _pool(row["probes"], m.packets, m.loss * m.packets, m.time)

    def echo(self, echo: Echo) -> None:
        row = self.hold(echo.path)
        if not echo.arrived:
            row["misses"] += bool(echo.sent)  # An outage is no part of the background loss.
            return
        row["heard"], row["misses"] = np.fmax(row["heard"], echo.time), 0
        _pool(row["echoes"], echo.sent, max(echo.sent - echo.arrived, 0), echo.time)
        for name, value in (("rtt", echo.rtt), ("jitter", echo.jitter)):
            if value is not None:
                row[name] = [*row[name][1:], value]

    def misses(self, path: int) -> int:
        """How many echoes in a row were lost whole."""
        return int(self._rows["misses"][self._row[path]])

    def measured(self, paths: Ints) -> Floats:
        return self._rows["measured"][self._row[paths]]

    def informed(self, paths: Ints) -> Floats:
        """For each of `paths`, the time since which some probe has crossed each of its links."""
        return np.append(self.crossed, np.inf)[self._topology.links_of(paths)].min(axis=1)

    def vitals(self, paths: Ints, traits: Traits | None = None) -> Vitals:
        """An estimator's loss is preferred, as it has more packets to tell it from."""
        rows = self._rows[self._row[paths]]
        loss = _loss(rows["echoes"], rows["probes"])
        # NaN sorts last: this is the median of three, or else the least.
        jitters = np.sort(rows["jitter"], axis=1)
        jitter = np.where(np.isnan(jitters[:, -1]), jitters[:, 0], jitters[:, _ECHOES // 2])
        if traits is not None:
            loss = np.where(np.isnan(traits.loss), loss, traits.loss)
        return Vitals(np.fmin.reduce(rows["rtt"], axis=1), jitter, loss, rows["heard"].copy())

    def checkpoint(self) -> dict[str, np.ndarray]:
        rows = self._rows[self._row[held := self.held]]
        return {"held": held, "crossed": self.crossed} | {n: rows[n] for n in _ROW.names or ()}

    def restore(self, checkpoint: Mapping[str, np.ndarray]) -> None:
        self.crossed, self.count = checkpoint["crossed"], len(checkpoint["held"])
        self._row[checkpoint["held"]] = np.arange(1, self.count + 1)
        self._rows = np.repeat(_BLANK, self.count + 1)
        for name in _ROW.names or ():
            self._rows[name][1:] = checkpoint[name]


def _pool(tally: Floats, sent: int, lost: float, time: float) -> None:
    kept = np.exp(-sent / _POOLED_PACKETS - max(time - tally[2], 0) / _POOLED_SECONDS)
    tally[:] = kept * tally[0] + sent, kept * tally[1] + lost, time


def _loss(echoes: Floats, probes: Floats) -> Floats:
    """Probes bring many more packets than echoes do, but may cause loss themselves.

    So they count only while the echoes' losses are within two standard deviations of theirs.
    """
    sent, lost = echoes[:, 0], echoes[:, 1]
    expected = sent * probes[:, 1] / np.maximum(probes[:, 0], 1)
    agree = (sent > 0) & (np.abs(lost - expected) <= 2 * np.sqrt(np.maximum(expected, lost)))
    sent, lost = sent + agree * probes[:, 0], lost + agree * probes[:, 1]
    return np.where(sent >= _FEWEST_PACKETS, lost / np.maximum(sent, 1), np.nan)
