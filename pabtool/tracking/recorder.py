"""Turns what happens in one repeat into rows of the run's tables."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pabtool.arrays import Bools, Floats
from pabtool.inference.intervals import Estimates
from pabtool.records import Failure, Measurement, Probe
from pabtool.store.sink import Sink
from pabtool.topology.model import Topology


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
        self._paths = topology.paths
        self._src = pa.array([path.src for path in topology.paths], pa.string())
        self._dst = pa.array([path.dst for path in topology.paths], pa.string())

    def write(self, table: str, /, **columns: Any) -> None:
        if table not in self.skip:
            self.sink.write(table, {"repeat": self._repeat, **columns})

    def _about(self, probe: Probe | Measurement, seq: int, time: float) -> dict[str, Any]:
        route = self._paths[probe.path]
        return {
            "steered_by": self.steered_by,
            "seq": seq,
            "time": time,
            "src": route.src,
            "dst": route.dst,
            "kind": probe.kind,
            "packets": probe.packets,
            "size": probe.size,
        }

    def probe(self, probe: Probe, result: Measurement | Failure, seq: int, time: float) -> None:
        ok = isinstance(result, Measurement)
        self.write(
            "probes",
            **self._about(probe, seq, time),
            low=probe.low,
            high=probe.high,
            seconds=result.seconds if isinstance(result, Measurement) else None,
            bytes=result.bytes,
            ok=ok,
        )

    def observations(self, m: Measurement) -> None:
        self.write(
            "observations",
            **self._about(m, m.seq, m.time),
            window=m.window,
            seconds=m.seconds,
            loss=m.loss,
            sender_limit=m.sender_limit,
            position=m.position,
            rate_in=m.rate_in,
            rate_out=m.rate_out,
            z=m.z,
        )

    def packets(self, m: Measurement) -> None:
        if m.times is not None:
            packet = np.arange(len(m.times.sent))
            self.write(
                "packets", steered_by=self.steered_by, seq=m.seq, packet=packet, **vars(m.times)
            )

    def truth(self, seq: int, pab: Floats) -> None:
        known = ~np.isnan(pab)
        if known.all():
            self.write("truth", seq=seq, src=self._src, dst=self._dst, pab=pab)
        elif known.any():
            src, dst = self._src.filter(known), self._dst.filter(known)
            self.write("truth", seq=seq, src=src, dst=dst, pab=pab[known])

    def estimates(
        self,
        found: Estimates,
        flags: Mapping[int, str],
        reachable: Bools,
        age: Floats,
        **columns: Any,
    ) -> None:
        flag = [flags.get(path) for path in range(len(self._paths))] if flags else None
        self.write(
            "estimates",
            src=self._src,
            dst=self._dst,
            flag=flag,
            reachable=reachable,
            age=age,
            **vars(found),
            **columns,
        )

    def event(self, event: Event, seq: int, time: float) -> None:
        self.write("events", steered_by=self.steered_by, seq=seq, time=time, **asdict(event))
