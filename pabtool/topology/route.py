"""One directed path."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Pair = tuple[str, str]


@dataclass(frozen=True)
class Route:
    """One directed path. `hops` are the traceroute's addresses (None: silent), where known."""

    src: str
    dst: str
    links: tuple[str, ...]
    hops: tuple[str | None, ...] | None = None

    @property
    def seen(self) -> bool:
        """Whether its trace shows routers, and none of them silent. Written links are trusted."""
        return self.hops is None or (len(self.hops) > 1 and None not in self.hops)

    def to_json(self) -> dict[str, Any]:
        hops = {} if self.hops is None else {"hops": list(self.hops)}
        return {"src": self.src, "dst": self.dst, "links": list(self.links), **hops}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Route":
        hops = tuple(data["hops"]) if "hops" in data else None
        return cls(data["src"], data["dst"], tuple(data["links"]), hops)
