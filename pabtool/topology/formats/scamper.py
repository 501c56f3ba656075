"""scamper's `trace` results as JSON, bare or in M-Lab's wrapping."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from pabtool.topology.formats.trace import MAX_TTL, Name, Trace, Ttl

_WITHOUT_ROUTE = ("cycle-start", "cycle-stop", "list", "ping")


class _Reply(BaseModel):
    addr: Name = ""
    probe_ttl: Ttl


class _Result(BaseModel):
    src: Name = ""
    dst: Name
    stop_reason: str = ""
    hop_count: int = Field(0, ge=0, le=MAX_TTL)
    hops: list[_Reply] | None = None


def recognises(record: dict[str, Any]) -> bool:
    wrapping = "Trace" in record or "TracerouteCallerVersion" in record
    return wrapping or record.get("type") in ("trace", *_WITHOUT_ROUTE)


def read(record: dict[str, Any], line: int) -> Iterator[Trace]:
    if "Trace" not in record and record.get("type") != "trace":
        return
    result = _Result.model_validate(record.get("Trace", record))
    trace = Trace(line, result.src, result.dst, result.dst, result.stop_reason == "COMPLETED")
    # Silent hops are left out of the list, so only the count shows those at the end.
    if result.hop_count:
        trace.record(result.hop_count)
    for reply in result.hops or ():
        trace.record(reply.probe_ttl, [reply.addr])
    yield trace
