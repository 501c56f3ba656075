"""The page's map: hosts against hosts, or groups of them where they are too many to show."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from pabtool.arrays import Ints
from pabtool.query.columns import reachable
from pabtool.query.view import View

MOST_HOSTS = 40
"""More hosts than this along one side are shown as groups."""

_GROUPS = 25
_PAIRS_SAMPLED = 15


@dataclass(frozen=True)
class Side:
    """The hosts along one side: those that `search` finds, and of these the `span`, if given."""

    search: str = ""
    span: tuple[int, int] | None = None


def overview(view: View, sources: Side, destinations: Side) -> dict[str, Any]:
    """`paths` if both sides are single hosts, else `cells` that sum up a sample of their pairs."""
    topology = view.snapshot.topology
    (rows, row_of), (columns, column_of) = _axis(view, sources), _axis(view, destinations)
    src, dst = topology.path_hosts[view.listed].T
    row, column = row_of[src], column_of[dst]
    shown = (row >= 0) & (column >= 0)
    document = {"rows": rows, "columns": columns, "paths": [], "cells": [], **_totals(view)}
    if all(entry["span"] is None for entry in rows + columns):
        return document | {"paths": [vars(e) for e in view.describe(view.listed[shown])]}
    cells = row[shown] * len(columns) + column[shown]
    return document | {"cells": _cells(view, view.listed[shown], cells, len(columns))}


def _natural(name: str) -> list[Any]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [part.zfill(12) if i % 2 else part for i, part in enumerate(parts)]


def _axis(view: View, side: Side) -> tuple[list[dict[str, Any]], np.ndarray]:
    """The labels along a side, and for each host of the topology its label's place, or -1."""
    names, sites = view.snapshot.topology.hosts, view.snapshot.topology.sites
    text = side.search.strip().casefold()
    found = [
        host
        for host in view.hosts.tolist()
        if text in names[host].casefold() or text in sites.get(names[host], "").casefold()
    ]
    found.sort(key=lambda host: (_natural(sites.get(names[host], "")), _natural(names[host])))
    start, stop = side.span or (0, len(found))
    hosts = found[start:stop]
    labels: list[dict[str, Any]] = []
    place = np.full(len(names), -1, np.int16)
    for name, size in _groups([names[host] for host in hosts], sites):
        place[found[start : start + size]] = len(labels)
        span = f"{start}-{start + size}" if len(hosts) > MOST_HOSTS else None
        labels.append({"name": name, "hosts": size, "span": span})
        start += size
    return labels, place


def _groups(hosts: list[str], sites: Mapping[str, str]) -> list[tuple[str, int]]:
    """The name and size of each run of `hosts`: one host, one site, or several of either."""
    units = [(host, 1) for host in hosts]
    if len(hosts) > MOST_HOSTS:
        by_site = groupby(sites.get(host, "no site") for host in hosts)
        whole_sites = [(site, len(list(members))) for site, members in by_site]
        units = whole_sites if len(whole_sites) > 1 else units
    if len(units) <= MOST_HOSTS:
        return units
    # Few groups, as long as each then opens into single units.
    size = max(min(MOST_HOSTS, len(units) // 4), -(-len(units) // _GROUPS))
    runs = [units[i : i + size] for i in range(0, len(units), size)]
    return [
        (run[0][0] + (f" to {run[-1][0]}" if run[1:] else ""), sum(count for _, count in run))
        for run in runs
    ]


def _cells(view: View, paths: Ints, cells: np.ndarray, width: int) -> list[dict[str, Any]]:
    counts = np.bincount(cells)
    lost = np.bincount(cells[~reachable(view.snapshot, paths)], minlength=len(counts))
    filled = np.flatnonzero(counts)
    # The golden ratio spreads the sample without falling into step with the order of the paths.
    spread = np.arange(_PAIRS_SAMPLED) * 0.6180339887 % 1
    picks = (np.cumsum(counts) - counts)[filled, None] + (spread * counts[filled, None]).astype(int)
    sample = paths[np.argsort(cells, kind="stable")[picks]]
    table = {n: c.reshape(sample.shape) for n, c in view.table(sample.ravel()).items()}
    table["median"] = np.where(table["at_least"], table["lower"], table["median"])
    found = []
    for i, cell in enumerate(filled.tolist()):
        states, usable = table["state"][i], table["usable"][i]
        vouched = usable & (states != "unconfirmed")
        kinds, times = np.unique(states[usable] if usable.any() else states, return_counts=True)
        found.append(
            {
                "row": cell // width,
                "column": cell % width,
                "paths": int(counts[cell]),
                "unreachable": int(lost[cell]),
                "state": str(kinds[times.argmax()]),
                "safe_rate": _middle(table["safe_rate"][i, vouched]),
                "median": _middle(table["median"][i, usable]),
                "lower": _middle(table["lower"][i, usable]),
            }
        )
    return found


def _middle(values: np.ndarray) -> float | None:
    return round(float(np.sort(values)[(len(values) - 1) // 2]), 3) if len(values) else None


def _totals(view: View) -> dict[str, Any]:
    """Of the whole mesh, whatever is shown: for the page's figures, scale and list of nodes."""
    topology, table = view.snapshot.topology, view.stored
    known = table["usable"]
    rates = np.where(table["at_least"], table["lower"], table["median"])[known]
    working = view.listed[reachable(view.snapshot, view.listed)]
    connected = np.bincount(topology.path_hosts[working].ravel(), minlength=len(topology.hosts))
    return {
        "states": view.counts(),
        "derived": len(view.listed) - len(view.listed_rows),
        "range": [float(rates.min()), float(rates.max())] if known.any() else None,
        "isolated": [topology.hosts[host] for host in view.hosts if not connected[host]],
    }
