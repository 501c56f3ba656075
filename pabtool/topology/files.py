"""Topology files."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any

from pabtool.errors import PabError
from pabtool.files import write_atomically
from pabtool.textio import parse_name, read_json, read_lines
from pabtool.textio.decoding import MIB
from pabtool.textio.tables import match_columns
from pabtool.topology.model import Route, Topology
from pabtool.topology.zones import ZonedRoutes

TOPOLOGY_FILE = "topology.json"
SIZE_LIMIT = 256 * MIB
_EXAMPLE = '{"src": "a", "dst": "b", "links": ["l1", "l7"]}'


def load_topology(path: Path) -> Topology:
    """Topology JSON, a routes CSV, or the topology of a run folder."""
    path = Path(path)
    if path.is_dir():
        if not (path / TOPOLOGY_FILE).is_file():
            raise PabError(
                f"{path} has no {TOPOLOGY_FILE}; `pabtool topology` makes one from traceroutes"
            )
        path /= TOPOLOGY_FILE
    if path.suffix.lower() != ".json" and not _starts_like_json(path):
        # Here, as the trace formats are slow to import and most callers never need them.
        from pabtool.topology.importing import import_routes

        return import_routes(path)
    try:
        return _topology(read_json(path, SIZE_LIMIT))
    except ValueError as error:
        raise PabError(f"{path}: {error}") from None


def topology_text(topology: Topology) -> str:
    """JSON with a line for each path, link and note, so that it can be searched and compared."""

    def dump(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    def block(value: Any) -> str:
        if isinstance(value, list):
            return "[" + ",".join(f"\n  {dump(item)}" for item in value) + "\n]"
        if isinstance(value, dict):
            return "{" + ",".join(f"\n  {dump(k)}: {dump(v)}" for k, v in value.items()) + "\n}"
        return dump(value)

    def sections(data: dict[str, Any]) -> str:
        texts = {key: sections(v) if key == "mesh" else block(v) for key, v in data.items()}
        return "{" + ", ".join(f"{dump(key)}: {text}" for key, text in texts.items()) + "}"

    return sections(topology.to_json()) + "\n"


def save_topology(topology: Topology, path: Path) -> None:
    write_atomically(path, topology_text(topology).encode(errors="replace"))


def _starts_like_json(path: Path) -> bool:
    if path.exists() and not path.is_file():
        raise PabError(f"{path} is not a regular file; save the topology to one")
    with closing(read_lines(path, SIZE_LIMIT)) as lines:
        return next(filter(None, map(str.strip, lines)), "").startswith("{")


def _fields(value: Any, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {}
    fields = dict(zip(match_columns(value, known), value.values(), strict=True))
    if len(fields) < len(value):
        raise ValueError("two keys differ only in case or spacing; keep one")
    return {key: item for key, item in fields.items() if item is not None}


def _name(value: Any, what: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{what} must be a name in quotes")
    try:
        return parse_name(str(value))
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from None


def _list(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"{what} must be a list, in [ ]")
    return value


def _route(entry: Any) -> Route:
    fields = _fields(entry, ("src", "dst", "links", "hops"))
    if missing := [key for key in ("src", "dst", "links") if key not in fields]:
        raise ValueError(f"no {', '.join(missing)}; a path looks like {_EXAMPLE}")
    src, dst = _name(fields["src"], "src"), _name(fields["dst"], "dst")
    if src == dst:
        raise ValueError(f"it leads from {src} to itself; remove it")
    links = tuple(_name(link, "a link") for link in _list(fields["links"], "links"))
    if not links:
        raise ValueError(f"{src} to {dst} has no links; give it at least one")
    if "hops" not in fields:
        return Route(src, dst, links)
    hops = _list(fields["hops"], "hops")
    return Route(src, dst, links, tuple(None if h is None else _name(h, "a hop") for h in hops))


def _routes(entries: list[Any]) -> tuple[Route, ...]:
    routes: dict[tuple[str, str], Route] = {}
    for number, entry in enumerate(entries, 1):
        try:
            route = _route(entry)
            if (route.src, route.dst) in routes:
                raise ValueError(f"{route.src} to {route.dst} is there twice; keep one")
        except ValueError as error:
            raise ValueError(f"entry {number} of paths: {error}") from None
        routes[route.src, route.dst] = route
    return tuple(routes.values())


def _zoned(mesh: Any, known: tuple[Route, ...]) -> ZonedRoutes:
    try:
        routes = ZonedRoutes.from_json(mesh, known)
        routes.check()
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"mesh is damaged ({error}); `pabtool deploy` writes it anew") from None
    return routes


def _topology(data: Any) -> Topology:
    fields = _fields(data, ("paths", "members", "notes", "sites", "retired", "mesh"))
    if not fields.get("paths") and "mesh" not in fields:
        raise ValueError(
            f'no paths; a topology looks like {{"paths": [{_EXAMPLE}]}}, and `pabtool topology` '
            "makes one from traceroutes"
        )
    members, sites = fields.get("members", {}), fields.get("sites", {})
    if not isinstance(members, dict):
        raise ValueError("members must map each link to a list of physical links")
    if not isinstance(sites, dict):
        raise ValueError('sites must map hosts to their sites, such as {"a": "berlin"}')
    notes = fields.get("notes", [])
    known = _routes(_list(fields.get("paths", []), "paths"))
    paths = _zoned(fields["mesh"], known) if "mesh" in fields else known
    retired = _list(fields.get("retired", []), "retired")
    if not all(type(path) is int and 0 <= path < len(paths) for path in retired):
        raise ValueError("retired must list positions of paths, counted from 0")
    return Topology(
        paths,
        {
            _name(link, "a link"): tuple(_name(p, "a member") for p in _list(parts, "members"))
            for link, parts in members.items()
        },
        tuple(map(str, notes if isinstance(notes, list) else [notes])),
        {_name(host, "a host"): _name(site, "a site") for host, site in sites.items()},
        tuple(sorted(set(retired))),
    )
