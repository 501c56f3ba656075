"""Ready labs for any number of hosts, named h1, h2, ... on routers r1, r2, ..."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

from pabtool.errors import PabError
from pabtool.lab.spec import MAX_HOSTS, Link, Shape, Spec

# Used in turn. Every path ends up between 30 and 95 Mbit/s, inside the default range of rates.
_TO_HOST = (85, 70, 80, 65)
_TO_CORE = (70, 30, 60, 45)
_FROM_CORE = (75, 80, 55, 65)
_AROUND = (60, 50, 70, 40)
# Sending cross traffic takes processor time from the probers, so only two links have any.
_CROSS = {("r1", "core"): 20, ("core", "r3"): 15}
_INSIDE, _BETWEEN = Shape(80), Shape(25)
_TUNNEL_MTU = 1420  # WireGuard's.


def sites(hosts: int = 4, cross: bool = True, **options: Any) -> Spec:
    """Sites of two hosts (five, above 16 hosts), whose links to the router `core` they share.

    `options` are the other fields of `Spec`.
    """
    names, links = _access(hosts, _site_size(hosts))
    loads = _CROSS if cross else {}
    for i, router in enumerate(_routers(links)):
        up = Shape(_TO_CORE[i % 4], loads.get((router, "core"), 0))
        down = Shape(_FROM_CORE[i % 4], loads.get(("core", router), 0))
        links.append(Link(router, "core", up, down))
    return Spec(names, tuple(links), **options)


def ring(hosts: int = 4, **options: Any) -> Spec:
    """A router for each host, in an idle ring: every pair has a second way round."""
    if hosts < 3:
        raise PabError("a ring needs 3 hosts or more")
    names, links = _access(hosts, per_router=1)
    for i in range(hosts):
        shape = Shape(_AROUND[i % 4])
        links.append(Link(f"r{i + 1}", f"r{(i + 1) % hosts + 1}", shape, shape))
    return Spec(names, tuple(links), **options)


def flat(hosts: int = 4, **options: Any) -> Spec:
    """Sites on one network in which a trace shows no hop: 80 Mbit/s within a site, 25 between."""
    names, links = _sites_of(hosts)
    switches = _routers(links)
    if len(switches) == 2:
        links.append(Link("r1", "r2", _BETWEEN, _BETWEEN))
    else:
        links += [Link(switch, "core", _BETWEEN, _BETWEEN) for switch in switches]
        switches += ("core",)
    return Spec(names, tuple(links), **{"hidden": switches, **options})


def tunnel(hosts: int = 4, **options: Any) -> Spec:
    """Sites joined by tunnels with a smaller MTU. A trace shows one hop from site to site, and not
    the 25 Mbit/s link inside, which all tunnels from odd to even sites share."""
    names, links = _two_sides(hosts, mtu=_TUNNEL_MTU)
    links.append(Link("west", "east", _BETWEEN, _BETWEEN, _TUNNEL_MTU))
    return Spec(names, tuple(links), **{"hidden": ("west", "east"), **options})


def silent(hosts: int = 4, **options: Any) -> Spec:
    """Odd and even sites, with 25 Mbit/s between two routers that never answer a trace."""
    names, links = _two_sides(hosts)
    links.append(Link("west", "east", _BETWEEN, _BETWEEN))
    return Spec(names, tuple(links), **{"silent": ("west", "east"), **options})


def balanced(hosts: int = 4, **options: Any) -> Spec:
    """Odd and even sites, with each flow between them put on a member of 25 or of 60 Mbit/s."""
    names, links = _two_sides(hosts)
    for member, shape in (("slow", _BETWEEN), ("fast", Shape(60))):
        links += [Link("west", member, shape), Link("east", member, shape)]
    return Spec(names, tuple(links), **{"balanced": True, **options})


LAYOUTS: dict[str, Callable[..., Spec]] = {
    layout.__name__: layout for layout in (sites, ring, flat, tunnel, silent, balanced)
}


def _site_size(hosts: int) -> int:
    return 1 if hosts < 3 else 2 if hosts <= 16 else 5


def _sites_of(hosts: int) -> tuple[tuple[str, ...], list[Link]]:
    names, links = _access(hosts, _site_size(hosts))
    return names, [Link(link.a, link.b, _INSIDE) for link in links]


def _two_sides(hosts: int, mtu: int = Link.mtu) -> tuple[tuple[str, ...], list[Link]]:
    """Sites that hang on the routers `west` and `east` in turn, which are not joined yet."""
    names, links = _sites_of(hosts)
    sides = zip(_routers(links), cycle(("west", "east")))
    return names, links + [Link(router, side, mtu=mtu) for router, side in sides]


def _routers(links: list[Link]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(link.a for link in links))


def _access(hosts: int, per_router: int) -> tuple[tuple[str, ...], list[Link]]:
    if not 2 <= hosts <= MAX_HOSTS:
        raise PabError(f"a lab has 2 to {MAX_HOSTS} hosts, not {hosts}")
    names = tuple(f"h{i + 1}" for i in range(hosts))
    return names, [
        Link(f"r{i // per_router + 1}", name, Shape(_TO_HOST[i % 4]))
        for i, name in enumerate(names)
    ]
