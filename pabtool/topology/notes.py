"""What was assumed while reading, kept short however often it happened."""

from collections import defaultdict
from collections.abc import Iterable

_EXAMPLES = 3


class Notes:
    """Assumptions, each with the places where it was made."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, assumption: str, place: str) -> None:
        self._places[assumption][place] = None

    def update(self, other: "Notes") -> None:
        for assumption, places in other._places.items():
            self._places[assumption].update(places)

    def add_lookalikes(self, hosts: Iterable[str]) -> None:
        spelling: dict[str, str] = {}
        for host in hosts:
            if (first := spelling.setdefault(host.casefold(), host)) != host:
                self.add("names that differ only in case are two hosts", f"{first} and {host}")

    def lines(self) -> list[str]:
        lines = []
        for assumption, places in self._places.items():
            more = f"; and {len(places) - _EXAMPLES} more" if len(places) > _EXAMPLES else ""
            lines.append(f"{assumption} ({'; '.join(list(places)[:_EXAMPLES])}{more})")
        return lines
