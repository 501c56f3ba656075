"""`mtr --json`."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from pabtool.topology.formats.trace import Name, Trace, Ttl, as_address


class _Ends(BaseModel):
    src: Name = ""
    dst: Name


class _Hub(BaseModel):
    count: Ttl
    host: Name = ""


class _Report(BaseModel):
    mtr: _Ends
    hubs: list[_Hub] = []


def recognises(record: dict[str, Any]) -> bool:
    return "report" in record


def read(record: dict[str, Any], line: int) -> Iterator[Trace]:
    report = _Report.model_validate(record["report"])
    trace = Trace(line, report.mtr.src, report.mtr.dst, as_address(report.mtr.dst))
    for hub in report.hubs:
        # With -b a host is "name (address)".
        trace.record(hub.count, [hub.host.rpartition(" ")[2].strip("()")])
    yield trace
