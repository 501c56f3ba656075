import json
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli.options import Json
from pabtool.errors import PabError
from pabtool.files import write_atomically


def command(
    file: Annotated[
        Path | None,
        Argument(
            metavar="FILE", help="A node list, an ssh_config file, or a GENI or CloudLab manifest."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="INVENTORY", help="New file. [default: standard output]"),
    ] = None,
    user: Annotated[
        str | None,
        Option("-u", "--user", metavar="NAME", help="The SSH user; on PlanetLab, the slice."),
    ] = None,
    plcapi: Annotated[
        bool,
        Option("--plcapi", help="Ask PLCAPI, with PLC_URL, PLC_USER, PLC_PASSWORD and PLC_SLICE."),
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace the output file.")] = False,
    as_json: Json = False,
) -> None:
    """Turn a node list or a testbed's manifest into an Ansible inventory."""
    if plcapi == (file is not None):
        raise PabError("give either a FILE or --plcapi")
    if file is None:
        from pabtool.inventory.plcapi import slice_inventory

        inventory = slice_inventory(os.environ)
    else:
        from pabtool.inventory.files import read_hosts

        inventory = read_hosts(file, user)
    for note in inventory.notes:
        print(f"note: {note}", file=sys.stderr)
    if output is not None:
        _save(inventory.to_yaml(), output, force)
        print(f"{len(inventory.hosts)} hosts written to {output}", file=sys.stderr)
    if as_json:
        print(json.dumps(inventory.to_json()))
    elif output is None:
        print(inventory.to_yaml(), end="")


def _save(text: str, output: Path, force: bool) -> None:
    if output.suffix not in ("", ".yml", ".yaml"):
        raise PabError(f"{output}: the inventory is YAML, so Ansible needs its name to end in .yml")
    if output.exists() and not force and output.read_bytes() != text.encode():
        raise PabError(f"{output} exists; choose another name, or add --force to replace it")
    output.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(output, text)
