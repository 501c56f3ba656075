"""The scenario `wan`: which habits the links of a mesh have, and which links no trace shows."""

from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
from pydantic import Field, field_validator

from pabtool.errors import PabError
from pabtool.settings import Options, Settings
from pabtool.simulation.wan.habits import Habits, random_habits
from pabtool.simulation.wan.network import WanNetwork
from pabtool.topology.build import build_topology
from pabtool.topology.model import Route, Topology

_MOST_SITE_HOSTS = 300
_ROUTES_DRAWN = 20_000


class WanOptions(Options):
    link: str | None = Field(
        None, description="Habits of every host's uplink, as 'rate=10 cross=6'; by default random"
    )
    slowest: float | None = Field(None, ge=0.1, description="Least capacity of a random link")
    fastest: float | None = Field(None, le=1e5, description="Most capacity of a random link")
    narrow: float = Field(0.3, ge=0, le=1, description="Share of the inner links that can fill")
    limiters: bool = Field(False, description="Give some random links a shaper or a policer")
    hidden: float = Field(
        0.0, ge=0, le=1, description="Share of the inner links that no trace shows"
    )
    stalls: float = Field(0.02, ge=0, le=0.9, description="Share of the time that senders stall")

    @field_validator("link")
    @classmethod
    def _check_link(cls, text: str | None) -> str | None:
        if text is not None:
            Habits.parse(text)
        return text


def wan_network(
    wiring: Topology, options: WanOptions, settings: Settings, seed: int, rng: np.random.Generator
) -> WanNetwork:
    """What is hidden depends on `seed` alone, so that all repeats have one topology."""
    drawing, noise = rng.spawn(2)
    outer = _outer_links(wiring)
    if options.link is not None:
        given, plain = Habits.parse(options.link), Habits()
        habits = [given if kind == 1 else plain for kind in outer]
    else:
        spare = settings.question == "spare"
        low = options.slowest or (2.0 if spare else 0.3 * settings.top_rate)
        high = options.fastest or (500.0 if spare else 0.9 * settings.top_rate)
        if low > high:
            raise PabError(f"scenario.slowest is {low:g}, above scenario.fastest; swap them")
        narrow = (outer > 0) | (drawing.random(len(outer)) < options.narrow)
        habits = [random_habits(drawing, low, high, options.limiters) for _ in outer]
        # A path has many links, and should not have the delay of as many oceans.
        habits = [
            link.model_copy(update={"delay": link.delay / 5}) if fills else Habits(delay=1)
            for link, fills in zip(habits, narrow, strict=True)
        ]
    hide = (outer == 0) & (np.random.default_rng(seed).random(len(outer)) < options.hidden)
    shown = hiding(wiring, {wiring.links[link] for link in np.flatnonzero(hide)})
    return WanNetwork(wiring, habits, settings, noise, shown, options.stalls)


def _outer_links(wiring: Topology) -> np.ndarray:
    """(links,): 1 for the first link of some path, 2 for the last, and 0 for an inner one."""
    count = len(wiring.paths)
    paths = np.unique(np.random.default_rng(0).integers(count, size=_ROUTES_DRAWN))
    links = wiring.links_of(paths if count > _ROUTES_DRAWN else np.arange(count))
    kinds = np.zeros(len(wiring.links), np.int64)
    kinds[links[np.arange(len(links)), (links < len(kinds)).sum(axis=1) - 1]] = 2
    kinds[links[:, 0]] = 1
    return kinds


def hiding(wiring: Topology, hidden: set[str]) -> Topology:
    """What a trace would show: a silent hop in the place of each hidden link."""
    if not hidden:
        return wiring
    if wiring.large:
        raise PabError("scenario.hidden needs a mesh of 300 hosts or fewer")

    def traced(route: Route) -> Route:
        links = tuple(link for link in route.links if link not in hidden)
        hops = tuple(None if link in hidden else link for link in route.links)
        return route if links == route.links else replace(route, links=links, hops=hops)

    members = {link: parts for link, parts in wiring.members.items() if link not in hidden}
    return replace(wiring, paths=tuple(map(traced, wiring.paths)), members=members)


def site_mesh(sites: int, each: int) -> Topology:
    """`sites` routers around a core, each with `each` hosts."""
    if not 2 <= sites * each <= _MOST_SITE_HOSTS:
        raise PabError(f"a mesh of sites has 2 to {_MOST_SITE_HOSTS} hosts, not {sites * each}")
    routers = {
        f"s{site + 1}h{host + 1}": f"r{site + 1}" for site in range(sites) for host in range(each)
    }
    routes = {}
    for src, dst in permutations(routers, 2):
        way = (
            [routers[src]] if routers[src] == routers[dst] else [routers[src], "core", routers[dst]]
        )
        routes[src, dst] = [f"{near}>{far}" for near, far in pairwise([src, *way, dst])]
    return build_topology(routes)
