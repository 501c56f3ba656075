"""From the inventory variable `pab_peers` to the names of the nodes that a host probes."""

import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import filter as matching

from pabtool.errors import PabError, suggestion


class Peers:
    """Reads hosts, groups and patterns such as `web*`; `!` excludes and `&` intersects."""

    def __init__(self, probers: Collection[str], groups: Mapping[str, Sequence[str]]) -> None:
        everyone = frozenset(probers)
        self._members = {name: everyone.intersection(hosts) for name, hosts in groups.items()}
        self._members |= {"all": everyone, "probers": everyone}
        self._members.setdefault("none", frozenset())
        self._members |= {name: frozenset([name]) for name in probers}
        self._known: dict[tuple[str, ...], frozenset[str] | None] = {}

    def of(self, host: str, setting: object) -> frozenset[str] | None:
        """None stands for all, also those that are added later."""
        if setting is None:
            return None
        items = setting if isinstance(setting, list) else [setting]
        if not all(type(item) in (str, int) for item in items):
            raise PabError(
                f"{host}: pab_peers must be a list of hosts or groups, not {setting!r}; "
                "[] is for a host that probes no other"
            )
        words = tuple(word for item in items for word in self._words(str(item)))
        if words not in self._known:
            self._known[words] = self._resolve(host, words)
        return self._known[words]

    def _words(self, text: str, separators: Sequence[str] = (r"[,;\s\[\]]", ":")) -> list[str]:
        """A name is kept whole, although it may hold a space, or colons like an IPv6 address."""
        if not separators or text.lstrip("!&") in self._members:
            return [text]
        parts = (part.strip("'\"") for part in re.split(separators[0], text))
        return [word for part in parts if part for word in self._words(part, separators[1:])]

    def _resolve(self, host: str, words: tuple[str, ...]) -> frozenset[str] | None:
        if words in (("all",), ("probers",)):
            return None
        added = [word for word in words if word[0] not in "!&"] or ["all"] * bool(words)
        chosen = frozenset[str]().union(*(self._named(host, word) for word in added))
        for word in words:
            if word[0] == "!":
                chosen -= self._named(host, word[1:])
            elif word[0] == "&":
                chosen &= self._named(host, word[1:])
        return chosen

    def _named(self, host: str, word: str) -> frozenset[str]:
        names = [word] if word in self._members else matching(self._members, word)
        if not names:
            raise PabError(
                f"{host}: pab_peers names {word!r}, which is neither a prober nor a group; "
                + suggestion(word, self._members)
            )
        return frozenset[str]().union(*(self._members[name] for name in names))
