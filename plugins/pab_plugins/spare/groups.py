"""Groups of hosts, and the links that they may have although no trace shows them.

Each group has a way out and a way in, which paths to and from other groups cross, and each ordered
pair of groups has a link of its own, as a tunnel between two sites is.
"""

from dataclasses import dataclass

import numpy as np

from pabtool import Ints, Topology

MOST_GROUPS = 24


@dataclass(frozen=True)
class Groups:
    """`of` (hosts,) is each host's group, or -1 for none."""

    of: Ints

    @classmethod
    def of_sites(cls, topology: Topology) -> "Groups":
        sites = site_numbers(topology)
        return cls(np.where(sites < MOST_GROUPS, sites, -1))

    @property
    def count(self) -> int:
        return int(self.of.max()) + 1

    def on(self, old: Topology, new: Topology) -> "Groups":
        """The same groups for the hosts of `new`. A host that has joined is in none."""
        places = {host: place for place, host in enumerate(old.hosts)}
        return Groups(np.append(self.of, -1)[[places.get(host, -1) for host in new.hosts]])

    def links(self, ends: Ints) -> Ints:
        """(paths, 3): the links of paths with these (paths, 2) hosts."""
        return group_links(self.of[ends[:, 0]], self.of[ends[:, 1]], self.count)


def link_count(groups: int) -> int:
    return groups * (groups + 2)


def group_links(src: Ints, dst: Ints, groups: int) -> Ints:
    """(..., 3): the way out, the way in and the pair's link, by number; -1 for none."""
    src, dst = np.broadcast_arrays(src, dst)
    apart, both = src != dst, (src >= 0) & (dst >= 0)
    out = np.where(apart & (src >= 0), src, -1)
    into = np.where(apart & (dst >= 0), groups + dst, -1)
    return np.stack([out, into, np.where(both, groups * (2 + src) + dst, -1)], axis=-1)


def site_numbers(topology: Topology) -> Ints:
    """(hosts,): -1 for a host with no `pab_site`."""
    numbers = {site: i for i, site in enumerate(dict.fromkeys(topology.sites.values()))}
    return np.array([numbers.get(topology.sites.get(host, ""), -1) for host in topology.hosts])
