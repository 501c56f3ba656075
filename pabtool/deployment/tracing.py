"""The routes and the topology in a deployment's state folder."""

import csv
import io

from pabtool.deployment.ledger import ROUTES_FILE, update_file
from pabtool.errors import PabError
from pabtool.fleet.state import Deployment
from pabtool.probing.routes import mesh_topology, trace_mesh
from pabtool.topology.files import topology_text
from pabtool.topology.model import Topology

_MAX_PROBLEMS = 10


def trace_topology(deployment: Deployment) -> tuple[Topology, list[str]]:
    """The topology as it is now, and what went wrong on which paths."""
    problems: list[str] = []
    routes = trace_mesh(deployment, lambda src, dst, why: problems.append(f"{src} -> {dst}: {why}"))
    if not routes:
        raise PabError("no route could be traced; `pabtool status` shows which nodes answer")
    if (more := len(problems) - _MAX_PROBLEMS) > 0:
        problems[_MAX_PROBLEMS:] = [f"and {more} more paths; `pabtool status` lists them"]
    return mesh_topology(deployment, routes), problems


def store_topology(deployment: Deployment, topology: Topology, check: bool) -> bool:
    """Whether it differs from the stored one; unless `check`, it then replaces that."""
    routes = io.StringIO()
    traced = topology.known_routes
    rows = [(p.src, p.dst, " ".join(hop or "*" for hop in p.hops or ())) for p in traced]
    csv.writer(routes, lineterminator="\n").writerows([("src", "dst", "hops"), *rows])
    update_file(deployment.state_dir / ROUTES_FILE, routes.getvalue().encode(), check)
    return update_file(deployment.topology_file, topology_text(topology).encode(), check)
