"""Ready labs for any number of hosts, named h1, h2, ... on routers r1, r2, ..."""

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


def sites(hosts: int = 4, cross: bool = True, **options: Any) -> Spec:
    """Sites of two hosts (five, above 16 hosts), whose links to the router `core` they share.

    `options` are the other fields of `Spec`.
    """
    names, links = _access(hosts, per_router=1 if hosts < 3 else 2 if hosts <= 16 else 5)
    loads = _CROSS if cross else {}
    for i, router in enumerate(dict.fromkeys(link.a for link in links)):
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


def _access(hosts: int, per_router: int) -> tuple[tuple[str, ...], list[Link]]:
    if not 2 <= hosts <= MAX_HOSTS:
        raise PabError(f"a lab has 2 to {MAX_HOSTS} hosts, not {hosts}")
    names = tuple(f"h{i + 1}" for i in range(hosts))
    return names, [
        Link(f"r{i // per_router + 1}", name, Shape(_TO_HOST[i % 4]))
        for i, name in enumerate(names)
    ]
