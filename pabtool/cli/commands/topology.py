"""`pabtool topology`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli import options
from pabtool.errors import PabError


def command(
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="FILE_OR_FOLDER...",
            help="From traceroute, tracert, tracepath, mtr, scamper or RIPE Atlas; routes CSV.",
        ),
    ],
    source: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The host traced from. [default: SRC of SRC_to_DST.txt, or of the folder SRC/]",
        ),
    ] = None,
    destination: Annotated[
        str | None,
        Option(metavar="NAME", help="The host traced to. [default: as the file or its name says]"),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="Topology file. [default: standard output]"),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    as_json: options.Json = False,
) -> None:
    """Turn traceroutes into a topology of logical links."""
    from pabtool.topology.files import save_topology, topology_text
    from pabtool.topology.importing import import_traces

    if output is not None:
        _check_output(output, inputs, force)
    topology = import_traces(inputs, source, destination)
    for note in topology.notes:
        print(f"note: {note}", file=sys.stderr)
    if output is None:
        print(topology_text(topology), end="")
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    save_topology(topology, output)
    hosts, paths, links = len(topology.hosts), len(topology.paths), len(topology.links)
    if as_json:
        summary = {"file": str(output), "hosts": hosts, "paths": paths, "links": links}
        print(json.dumps(summary | {"notes": topology.notes}))
    else:
        print(f"{output}: hosts {hosts}, paths {paths}, logical links {links}")


def _check_output(output: Path, inputs: list[Path], force: bool) -> None:
    if not output.exists():
        return
    if not output.is_file():
        raise PabError(f"{output} is not a regular file; name one, or leave -o out to print")
    if any(path.exists() and output.samefile(path) for path in inputs):
        raise PabError(f"{output} is also an input; choose another name for the topology")
    if not force:
        raise PabError(f"{output} exists; choose another name, or add --force to replace it")
