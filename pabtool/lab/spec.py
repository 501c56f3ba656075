"""What a lab consists of."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from typing import Any, Literal

from pabtool.errors import PabError, suggestion
from pabtool.lab.routing import next_nodes
from pabtool.lab.shape import MAX_RATE as MAX_RATE
from pabtool.lab.shape import STRICT
from pabtool.lab.shape import Shape as Shape

CONTROLLER, BASTION = "controller", "bastion"
MAX_HOSTS, MAX_LINKS = 100, 250
MAX_CROSS = 5000
"""Mbit/s of cross traffic in the whole lab: one process sends it, and sleeps between batches."""

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,30}")
# Ansible reserves the last four.
_RESERVED = (CONTROLLER, BASTION, "all", "ungrouped", "localhost", "probers")
_IDEAL = Shape()

Control = Literal["separate", "shared", "bastion"]


@dataclass(frozen=True)
class Link:
    """A cable, `forward` from `a` to `b`. Routes take the lowest total `cost`, even if `cut`."""

    __pydantic_config__ = STRICT

    a: str
    b: str
    forward: Shape = _IDEAL
    backward: Shape = _IDEAL
    mtu: int = 1500
    cost: int = 1
    cut: bool = False

    def __post_init__(self) -> None:
        if self.a == self.b:
            raise PabError(f"link {self}: its ends must differ")
        if not 576 <= self.mtu <= 9000:
            raise PabError(f"link {self}: mtu must be 576 to 9000, not {self.mtu}")
        if self.cost < 1:
            raise PabError(f"link {self}: cost must be 1 or more, not {self.cost}")
        for shape, key in product((self.forward, self.backward), ("burst", "bucket")):
            if (getattr(shape, key) or self.mtu) < self.mtu:
                raise PabError(f"link {self}: {key} must hold a packet of {self.mtu} bytes")

    def __str__(self) -> str:
        return f"{self.a} - {self.b}"


@dataclass(frozen=True)
class Spec:
    """Hosts and links; every other name in `links` is a router.

    `control` says how the controller reaches the hosts: over a `separate` network, over the
    `shared` one that carries the probes, or only through a `bastion`. Hosts in `nat` sit behind
    1:1 NAT, and those in `down` start without sshd. `realtime` runs hosts and cross traffic ahead
    of the machine's other work, where that is allowed. `variables` go into the inventory.
    `router_core` keeps one processor for forwarding, so that fast links do not slow their senders.

    Routers in `hidden` forward as a switch or the inside of a tunnel does: a trace shows no hop for
    them. Those in `silent` count as a hop and never answer. If `balanced`, routers spread flows
    over all routes of the lowest cost. A firewall drops UDP from the first to the second host of
    each pair in `blocked`. Hosts in `unlisted` run, but are left out of the inventory.
    """

    __pydantic_config__ = STRICT

    hosts: tuple[str, ...]
    links: tuple[Link, ...]
    ipv6: bool = False
    control: Control = "separate"
    nat: tuple[str, ...] = ()
    down: tuple[str, ...] = ()
    realtime: bool = True
    variables: Mapping[str, str | int | float | bool] = field(default_factory=dict)
    router_core: bool = False
    hidden: tuple[str, ...] = ()
    silent: tuple[str, ...] = ()
    balanced: bool = False
    blocked: tuple[tuple[str, str], ...] = ()
    unlisted: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check_names()
        self._check_links()
        if self.ipv6 and any(link.mtu < 1280 for link in self.links):
            raise PabError("IPv6 needs an mtu of 1280 or more on every link")
        if sum(shape.cross for _, _, shape in self.directions()) > MAX_CROSS:
            raise PabError(f"the lab can send at most {MAX_CROSS} Mbit/s of cross traffic in all")

    @cached_property
    def routers(self) -> tuple[str, ...]:
        ends = dict.fromkeys(end for link in self.links for end in (link.a, link.b))
        return tuple(end for end in ends if end not in self.hosts)

    def directions(self) -> Iterator[tuple[str, str, Shape]]:
        for link in self.links:
            yield link.a, link.b, link.forward
            yield link.b, link.a, link.backward

    def neighbours(self, node: str) -> list[str]:
        return [b for a, b, _ in self.directions() if a == node]

    def link(self, a: str, b: str) -> Link:
        for link in self.links:
            if {link.a, link.b} == {a, b}:
                return link
        nodes = self.hosts + self.routers
        if a not in nodes:
            raise PabError(f"the lab has no node {a!r}; {suggestion(a, nodes)}")
        raise PabError(f"no link from {a} to {b}; {a} is linked to {', '.join(self.neighbours(a))}")

    def shape(self, a: str, b: str) -> Shape:
        link = self.link(a, b)
        return link.forward if link.a == a else link.backward

    def with_link(self, a: str, b: str, **changes: Any) -> "Spec":
        """A copy with fields of the `Link`, or of its `Shape` from `a` to `b`, changed."""
        old = self.link(a, b)
        known = [*vars(_IDEAL), *vars(old)]
        for key in changes.keys() - known:
            raise PabError(f"a link has no key {key!r}; {suggestion(key, known)}")
        shaping = {key: changes.pop(key) for key in vars(_IDEAL) if key in changes}
        changes["forward" if old.a == a else "backward"] = replace(self.shape(a, b), **shaping)
        new = replace(old, **changes)
        return replace(self, links=tuple(new if link is old else link for link in self.links))

    def spare(self, src: str, dst: str) -> float:
        """The steady Mbit/s that a new UDP flow can take, on whichever of its routes it is put."""
        crossed = self.crossed(src, dst)
        if (src, dst) in self.blocked or any(self.link(*ends).cut for ends in crossed):
            return 0.0
        return min(self.shape(*ends).spare for ends in crossed)

    def crossed(self, src: str, dst: str) -> list[tuple[str, str]]:
        """Every directed link that a flow from `src` to `dst` may cross."""
        self.check_host(src)
        self.check_host(dst)
        onward, nodes = self._onward[dst], [src]
        for node in nodes:
            nodes += [peer for peer in onward[node] if peer not in nodes]
        return [(node, peer) for node in nodes for peer in onward[node]]

    @cached_property
    def _onward(self) -> dict[str, dict[str, list[str]]]:
        cables = [(link.a, link.b, link.cost) for link in self.links]
        return next_nodes(cables, self.hosts, self.balanced)

    def check_host(self, name: str) -> None:
        if name not in self.hosts:
            raise PabError(f"the lab has no host {name!r}; {suggestion(name, self.hosts)}")

    def _check_names(self) -> None:
        if not 2 <= len(self.hosts) <= MAX_HOSTS or len(self.links) > MAX_LINKS:
            raise PabError(f"a lab has 2 to {MAX_HOSTS} hosts and at most {MAX_LINKS} links")
        for name in self.hosts + self.routers:
            if name in _RESERVED:
                raise PabError(f"the name {name!r} is reserved; choose another")
            if not _NAME.fullmatch(name):
                raise PabError(f"{name!r}: a name is a letter, then up to 30 of A-Z a-z 0-9 _ -")
            if self.hosts.count(name) > 1:
                raise PabError(f"host {name} is listed twice")
        for name in chain(self.nat, self.down, self.unlisted, *self.blocked):
            self.check_host(name)
        for name in chain(self.hidden, self.silent):
            if name not in self.routers:
                raise PabError(f"the lab has no router {name!r}; {suggestion(name, self.routers)}")

    def _check_links(self) -> None:
        cables = [{link.a, link.b} for link in self.links]
        for link, cable in zip(self.links, cables, strict=True):
            if cables.count(cable) > 1:
                raise PabError(f"link {link} is listed twice")
        for host in self.hosts:
            ends = self.neighbours(host)
            if len(ends) != 1 or ends[0] in self.hosts:
                raise PabError(f"host {host} needs exactly one link, to a router")
        reached = [self.hosts[0]]
        for node in reached:
            reached += [end for end in self.neighbours(node) if end not in reached]
        if apart := [node for node in self.hosts + self.routers if node not in reached]:
            raise PabError(f"no links lead from {self.hosts[0]} to {apart[0]}")
