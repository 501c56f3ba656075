"""The smallest set of paths that crosses every link."""

import numpy as np

from pabtool import Ints, Topology


def exact_cover(topology: Topology, seconds: float) -> Ints | None:
    """Positions of the paths, or None if no set was proved smallest in `seconds`."""
    if seconds <= 0:
        return None
    # scipy takes longer to import than most commands take to run.
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    count = len(topology.paths)
    links = np.concatenate(topology.path_links)
    paths = np.repeat(np.arange(count), [len(crossed) for crossed in topology.path_links])
    # HiGHS takes 32-bit indices only.
    crossings = csr_array((np.ones(len(links)), (links.astype(np.int32), paths.astype(np.int32))))
    result = milp(
        np.ones(count),
        constraints=LinearConstraint(crossings, lb=1),
        integrality=np.ones(count),
        bounds=Bounds(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return np.flatnonzero(result.x > 0.5) if result.status == 0 else None


def greedy_cover(topology: Topology) -> Ints:
    """Positions of the paths, each chosen for crossing the most links not yet covered."""
    gain = np.array([len(links) for links in topology.path_links])
    covered = np.zeros(len(topology.links), dtype=bool)
    chosen = []
    while not covered.all():
        path = int(gain.argmax())
        chosen.append(path)
        links = topology.path_links[path]
        for link in links[~covered[links]]:
            gain[topology.link_paths[link]] -= 1
        covered[links] = True
    return np.sort(chosen)
