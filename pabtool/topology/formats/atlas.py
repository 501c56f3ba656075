"""RIPE Atlas traceroute results."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from pabtool.topology.formats.trace import MAX_TTL, Name, Trace, Ttl


class _Reply(BaseModel):
    address: Name = Field("", alias="from")
    late: int | None = None


class _Hop(BaseModel):
    hop: Ttl | None = None
    result: list[_Reply] = []


class _Result(BaseModel):
    prb_id: int
    public: Name = Field("", alias="from")
    src_addr: Name = ""
    dst_addr: Name = ""
    dst_name: Name = ""
    result: list[_Hop] = []


def recognises(record: dict[str, Any]) -> bool:
    return "prb_id" in record and record.get("type", "traceroute") == "traceroute"


def read(record: dict[str, Any], line: int) -> Iterator[Trace]:
    result = _Result.model_validate(record)
    # Many probes have the same private address, and the public one is what others trace to.
    src = result.public or result.src_addr or f"probe-{result.prb_id}"
    trace = Trace(line, src, result.dst_addr or result.dst_name, result.dst_addr or None)
    for hop in result.result:
        if hop.hop is None:
            continue
        # After a few silent hops a probe tries TTL 255, which is not a place on the route.
        ttl = hop.hop if hop.hop < MAX_TTL else min(max(trace.answers, default=0) + 1, MAX_TTL)
        # A late reply answers an earlier packet, maybe of another TTL.
        trace.record(ttl, (reply.address for reply in hop.result if reply.late is None))
    yield trace
