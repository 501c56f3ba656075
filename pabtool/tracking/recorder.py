"""Turns what happens in one repeat into rows of the run's tables."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pabtool.arrays import Floats, Ints
from pabtool.inference.intervals import Estimates
from pabtool.records import Echo, Failure, Measurement, Probe
from pabtool.store.rows import observation_columns, packet_columns
from pabtool.store.sink import Sink
from pabtool.topology.model import Topology

_ASKED_FOR = ("kind", "packets", "size", "low", "high", "lead", "batch")


@dataclass(frozen=True)
class Event:
    """Something other than a measurement. `data` is JSON, for the kinds that have any."""

    kind: str
    reason: str
    src: str | None = None
    dst: str | None = None
    host: str | None = None
    data: str | None = None


class Recorder:
    """Rows for the tables in `skip` are left out, as another job of the run writes them."""

    def __init__(self, sink: Sink, topology: Topology, repeat: int, steered_by: str) -> None:
        self.sink = sink
        self.skip: Collection[str] = ()
        self.steered_by = steered_by
        self._repeat = repeat
        self.follow(topology)

    def follow(self, topology: Topology) -> None:
        self._topology = topology
        self._hosts = pa.array(topology.hosts, pa.string())

    def write(self, table: str, /, **columns: Any) -> None:
        if table not in self.skip:
            self.sink.write(table, {"repeat": self._repeat, **columns})

    def _log(self, table: str, path: int, /, **columns: Any) -> None:
        src, dst = (self._topology.hosts[host] for host in self._topology.path_hosts[path])
        self.write(table, steered_by=self.steered_by, src=src, dst=dst, **columns)

    def _ends(self, paths: Ints) -> dict[str, pa.Array]:
        src, dst = self._topology.path_hosts[paths].T
        return {"src": self._hosts.take(src), "dst": self._hosts.take(dst)}

    def probe(self, probe: Probe, result: Measurement | Failure, seq: int, time: float) -> None:
        self._log(
            "probes",
            probe.path,
            seq=seq,
            time=time,
            **{name: getattr(probe, name) for name in _ASKED_FOR},
            seconds=result.seconds if isinstance(result, Measurement) else None,
            bytes=result.bytes,
            ok=isinstance(result, Measurement),
        )

    def observations(self, m: Measurement) -> None:
        self._log("observations", m.path, **observation_columns(m))

    def packets(self, m: Measurement) -> None:
        if m.times is not None:
            self.write("packets", steered_by=self.steered_by, **packet_columns(m))

    def echo(self, echo: Echo, seq: int, taken: float) -> None:
        columns = {name: value for name, value in vars(echo).items() if name != "path"}
        self._log("echoes", echo.path, seq=seq, taken=taken, **columns)

    def truth(self, seq: int, pab: Floats) -> None:
        if len(known := np.flatnonzero(~np.isnan(pab))):
            self.write("truth", seq=seq, **self._ends(known), pab=pab[known])

    def estimates(
        self, paths: Ints, found: Estimates, flags: Mapping[int, str], **columns: Any
    ) -> None:
        """`found` and the arrays in `columns` have a row for each of `paths`."""
        flag = [flags.get(path) for path in paths.tolist()] if flags else None
        self.write("estimates", **self._ends(paths), flag=flag, **vars(found), **columns)

    def event(self, event: Event, seq: int, time: float) -> None:
        self.write("events", steered_by=self.steered_by, seq=seq, time=time, **asdict(event))
