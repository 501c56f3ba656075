"""What `pabtool query` prints in place of its JSON document."""

from collections.abc import Iterator, Mapping
from typing import Any

from pabtool.query.answers import Bottleneck, PathEstimate, Relay, Status
from pabtool.query.text import (
    describe_run,
    format_details,
    format_events,
    format_history,
    format_labelled,
    format_table,
)


def format_document(document: Mapping[str, Any]) -> str:
    status = Status.from_json(document["status"])
    lines = [describe_run(status), *(_many if "paths" in document else _one)(document, status)]
    if "history" in document:
        lines += ["", format_history(document["history"], status.clock)]
    if "events" in document:
        lines += ["", format_events(document["events"], status.clock)]
    return "\n".join(lines)


def _many(document: Mapping[str, Any], status: Status) -> Iterator[str]:
    yield format_table(map(PathEstimate.from_json, document["paths"]))
    if document.get("next") is not None:
        yield (
            f"These are the first {len(document['paths']):,} of {document['total']:,} paths; "
            "name a source to see its paths."
        )


def _one(document: Mapping[str, Any], status: Status) -> Iterator[str]:
    links, relay = document["bottlenecks"], document["relay"]
    estimate = PathEstimate.from_json(document["path"])
    yield format_details(
        estimate,
        links and [Bottleneck.from_json(link) for link in links],
        relay and Relay.from_json(relay),
        status.question,
    )
    if "require" in document and estimate.state not in ("unconfirmed", "unmeasured"):
        rate, chance = document["require"]["rate"], document["probability"]
        yield format_labelled({"carries": f"{rate:g} Mbit/s with probability {chance:.2f}"})
