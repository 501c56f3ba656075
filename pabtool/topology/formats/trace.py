"""One run of a traceroute tool, whatever its format."""

import ipaddress
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, Field

from pabtool.textio import parse_name

MAX_TTL = 255
# What tools and people write for a hop that did not answer.
_SILENT = {"", "*", "?", "???", "0.0.0.0", "::"}

Ttl = Annotated[int, Field(ge=1, le=MAX_TTL)]
Name = Annotated[str, AfterValidator(lambda text: text.strip() and canonical(parse_name(text)))]
"""In a JSON format: a host's name or address, or nothing."""


@lru_cache(maxsize=2**16)
def as_address(text: str) -> str | None:
    """The one spelling of an IP address; None for anything else."""
    try:
        address = ipaddress.ip_address(text.partition("%")[0])
    except ValueError:
        return None
    return str(getattr(address, "ipv4_mapped", None) or address)


def canonical(name: str) -> str:
    return as_address(name) or name


@dataclass
class Trace:
    """`src` and `dst` are None where the file does not say. `answers` has who replied, by TTL.

    `target` is the address that was traced, and `reached` the tool's own verdict if it gives one.
    `origin` is the address that was sent from, which names the source if nothing else does.
    """

    line: int
    src: str | None = None
    dst: str | None = None
    target: str | None = None
    reached: bool | None = None
    answers: dict[int, list[str]] = field(default_factory=dict)
    origin: str | None = None

    def record(self, ttl: int, responders: Iterable[str | None] = ()) -> None:
        heard = [canonical(name) for name in responders if name and name not in _SILENT]
        self.answers.setdefault(ttl, []).extend(heard)

    def hops(self) -> tuple[str | None, ...]:
        """One responder for each TTL: the commonest, and of equals the first."""
        hops: list[str | None] = [None] * max(self.answers, default=0)
        for ttl, names in self.answers.items():
            if names:
                hops[ttl - 1] = Counter(names).most_common(1)[0][0]
        if arrivals := [ttl for ttl, names in self.answers.items() if self.target in names]:
            return (*hops[: max(arrivals) - 1], self.target)
        return tuple(hops)

    def arrived(self, hops: tuple[str | None, ...]) -> bool:
        """Whether the last of `hops` is the destination."""
        if not hops or hops[-1] is None:
            return False
        if hops[-1] == self.target:
            return True
        if self.reached is not None:
            return self.reached
        # A name cannot be compared with the target without resolving it.
        return self.target is None or as_address(hops[-1]) is None
