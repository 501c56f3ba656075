"""Recorded link loads: a CSV with a column for each link and a row for each moment."""

from pathlib import Path

import numpy as np

from pabtool.arrays import Floats
from pabtool.errors import PabError
from pabtool.textio import Row, Table
from pabtool.topology.model import Topology

_LARGEST_FILE = 100 * 2**20
# Without a given capacity, links are full at this quantile of all loads. The highest load would
# let one spike make every link look idle.
_FULL_QUANTILE = 0.99
# An idle link's level, so that its PAB is within the rate range and not at its edge.
_IDLE_LEVEL = 0.9


def find_loads(topology_file: Path) -> Path:
    """The one CSV file beside a topology."""
    folder = topology_file.parent
    files = sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() == ".csv" and file.name != topology_file.name
    )
    if len(files) != 1:
        raise PabError(
            f"{len(files)} CSV files lie beside {topology_file}; "
            "name the one with the link loads with --loads FILE"
        )
    return files[0]


def read_loads(path: Path, topology: Topology) -> Floats:
    """(rows, links). A logical link has the highest load of those of its parts that are given."""
    parts = [dict.fromkeys((link, *topology.members.get(link, ()))) for link in topology.links]
    table = Table(path, optional=[name for names in parts for name in names], limit=_LARGEST_FILE)
    columns = [[name for name in names if name in table.positions] for names in parts]
    if missing := [link for link, found in zip(topology.links, columns, strict=True) if not found]:
        raise table.error(
            table.header_line,
            f"no column for {len(missing)} of the topology's links, such as {missing[0]!r}; "
            "give each link a column of loads, headed by its name",
        )
    rows = [np.array([max(_load(row, n) for n in names) for names in columns]) for row in table]
    if len(rows) < 2:
        raise PabError(f"{path}: a trace needs at least 2 rows of loads, and this has {len(rows)}")
    loads = np.array(rows)
    if not loads.any():
        raise PabError(f"{path}: every load is 0, so no link would be a bottleneck")
    return loads


def spare_levels(loads: Floats, capacity: float | None) -> Floats:
    """Each link's spare share of one common capacity, as levels from 0 to 1."""
    capacity = capacity or np.quantile(loads, _FULL_QUANTILE) or loads.max()
    return _IDLE_LEVEL * np.maximum(1 - loads / capacity, 0)


def _load(row: Row, column: str) -> float:
    load = row.number(column)
    if load < 0:
        raise row.error(f"{column}: a load cannot be negative; fill the gap or remove the row")
    return load
