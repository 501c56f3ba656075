"""Which pairs of a large mesh to trace, and what their traces say of the other pairs."""

import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

import numpy as np

from pabtool.errors import PabError
from pabtool.topology.route import Pair
from pabtool.topology.zones import MOST_HOSTS, Links, Runs, Zone, Zoning, runs_of

Peers = Mapping[str, Sequence[str]]
"""For each host that sends, the hosts that it probes."""


def peer_runs(peers: Peers) -> tuple[tuple[str, ...], Runs]:
    """The hosts that have a path, and the paths between them."""
    peers = {src: others for src, others in peers.items() if others}
    hosts = tuple(dict.fromkeys([*peers, *(dst for others in peers.values() for dst in others)]))
    if len(hosts) > MOST_HOSTS:
        raise PabError(f"a mesh has at most {MOST_HOSTS:,} hosts; split the inventory")
    number = {host: i for i, host in enumerate(hosts)}
    src = np.repeat(np.arange(len(peers)), [len(others) for others in peers.values()])
    dst = np.array([number[host] for others in peers.values() for host in others])
    return hosts, runs_of(np.stack([src, dst], axis=1))


def sample_pairs(peers: Peers, each: int = 8) -> list[Pair]:
    """Pairs in which every host sends `each` times and receives as often, if it has the peers.

    They cross every host's and site's links, and the others in proportion to their use. The same
    `peers` always give the same pairs.
    """
    rng = random.Random(0)
    senders: dict[str, list[str]] = defaultdict(list)
    chosen: dict[str, list[str]] = defaultdict(list)
    for src, others in peers.items():
        for dst in others:
            senders[dst].append(src)
        for dst in rng.sample(others, min(each, len(others))):
            chosen[dst].append(src)
    for dst, sources in senders.items():
        more = [s for s in rng.sample(sources, min(each, len(sources))) if s not in chosen[dst]]
        chosen[dst] += more[: max(0, each - len(chosen[dst]))]
    return sorted((src, dst) for dst, sources in chosen.items() for src in sources)


def guess_zoning(
    hosts: Sequence[str], routes: Mapping[Pair, Sequence[str]], sites: Mapping[str, str]
) -> Zoning:
    """Zones from the links of the traced `routes`.

    A host's own links are those that no other host's routes begin or end with. Hosts are in one
    zone if they have the same site or, lacking one, mostly leave by the same link.
    """
    leaving, entering = defaultdict(list), defaultdict(list)
    for (src, dst), links in routes.items():
        leaving[src].append(links)
        entering[dst].append(links[::-1])
    out, into = _own_links(leaving), _own_links(entering)
    ends = {}
    for host in hosts:
        own = out.get(host) or (f"{host} uplink",)
        onward = [links[len(own)] for links in leaving[host] if len(links) > len(own)]
        way = max(onward, key=onward.count, default=None)
        shared = way is not None and onward.count(way) > max(1, len(onward) / 2)
        guessed = f"behind {way}" if shared else f"around {host}"
        zone = f"site {sites[host]}" if host in sites else guessed
        ends[host] = Zone(own, into.get(host, ())[::-1] or (f"{host} downlink",), zone)
    return Zoning(ends, *_zones(ends, routes))


def _zones(
    ends: Mapping[str, Zone], routes: Mapping[Pair, Sequence[str]]
) -> tuple[dict[str, Zone], dict[Pair, Links]]:
    """Each zone has the links that all its routes to or from other zones have in common.

    A sample has no route for most pairs of zones. So zones that go on by the same link, and thus
    from the same router, form a region, and the way between two regions is what their routes share.
    """
    middles = []
    leaving, entering = defaultdict(list), defaultdict(list)
    for (src, dst), links in routes.items():
        start, end = str(ends[src].parent), str(ends[dst].parent)
        if start != end:
            middle = [link for link in links if link not in ends[src].out + ends[dst].into]
            middles.append((start, end, middle))
            leaving[start].append(middle)
            entering[end].append(middle[::-1])
    names = dict.fromkeys(str(zone.parent) for zone in ends.values())
    out = {name: _common_start(leaving[name]) for name in names}
    into = {name: _common_start(entering[name])[::-1] for name in names}
    for start, end, middle in middles:
        middle[:] = [link for link in middle if link not in out[start] + into[end]]
    region = _regions(names, ((start, middle[0]) for start, _, middle in middles if middle))
    between: dict[Pair, Links] = {}
    for start, end, middle in middles:
        if (pair := (region[start], region[end]))[0] != pair[1]:
            between[pair] = tuple(link for link in between.get(pair, middle) if link in middle)
    zones = {name: Zone(out[name], into[name], region[name]) for name in names}
    return zones | dict.fromkeys(region.values(), Zone((), ())), between


def _regions(zones: Iterable[str], onward: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each zone, its region: all that are joined to it by having an `onward` link in common."""
    leader = {zone: zone for zone in zones}

    def head(zone: str) -> str:
        while leader[zone] != zone:
            zone = leader[zone]
        return zone

    first_user: dict[str, str] = {}
    for zone, link in onward:
        first, second = sorted((head(zone), head(first_user.setdefault(link, zone))))
        leader[second] = first
    return {zone: f"region of {head(zone)}" for zone in leader}


def _own_links(routes: Mapping[str, list[Sequence[str]]]) -> dict[str, Links]:
    """For each host, the links that begin all of its routes and are on no other host's."""
    users = defaultdict(set)
    for host, own in routes.items():
        for links in own:
            for link in links:
                users[link].add(host)
    starts = {host: _common_start(own) or tuple(own[0][:1]) for host, own in routes.items()}
    return {
        host: (start[0], *takewhile(lambda link: len(users[link]) == 1, start[1:]))
        for host, start in starts.items()
    }


def _common_start(routes: Iterable[Sequence[str]]) -> Links:
    places = takewhile(lambda links: len(set(links)) == 1, zip(*routes, strict=False))
    return tuple(links[0] for links in places)
