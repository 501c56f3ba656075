"""`pabtool lab`: the emulated testbed."""

import json
import sys
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from pabtool.cli.options import Json
from pabtool.errors import PabError

if TYPE_CHECKING:
    from pabtool.lab import Lab, Spec

command = typer.Typer(
    help="An emulated testbed on this Linux machine, with real packets and SSH.",
    no_args_is_help=True,
)


class ControlKind(StrEnum):
    separate = "separate"
    shared = "shared"
    bastion = "bastion"


_DEFAULT_NAME = "default"
Name = Annotated[str | None, Option("--name", help="Which lab, if you keep several.")]
Hosts = Annotated[int | None, Option("--hosts", help="Number of hosts, 2 to 100. [default: 4]")]
SpecFile = Annotated[Path | None, Option("--spec", metavar="FILE.toml", help="Your own wiring.")]
Ipv6 = Annotated[bool, Option("--ipv6", help="IPv6 instead of IPv4.")]
Control = Annotated[ControlKind | None, Option(help="How the controller reaches the hosts.")]
Minutes = Annotated[float, Option(help="The lab removes itself after this long.")]


@command.command()
def up(
    hosts: Hosts = None,
    spec: SpecFile = None,
    ipv6: Ipv6 = False,
    control: Control = None,
    minutes: Minutes = 120,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Start a lab that stays up, and print its inventory and links."""
    from pabtool.lab import Lab

    lab = Lab(_spec(hosts, spec, ipv6, control), minutes * 60, name or _DEFAULT_NAME)
    _show(lab, as_json)
    which = f" --name {name}" if name else ""
    print(
        f"Next: pabtool lab run{which} -- pabtool deploy\n"
        f"The lab ends in {minutes:g} min, or with: pabtool lab down{which}",
        file=sys.stderr,
    )


@command.command(context_settings={"allow_interspersed_args": False})
def run(
    words: Annotated[list[str], Argument(metavar="-- COMMAND...")],
    on: Annotated[str, Option(metavar="NODE", help="Run in this node's network.")] = "controller",
    hosts: Hosts = None,
    spec: SpecFile = None,
    ipv6: Ipv6 = False,
    control: Control = None,
    minutes: Minutes = 120,
    name: Name = None,
) -> None:
    """Run a command in the lab that is up, or else in a new one that ends with the command.

    The lab's inventory is the default there, and its path is in $PABTOOL_INVENTORY.
    """
    from pabtool.lab import Lab

    own_layout = hosts is not None or spec or ipv6 or control
    if name and own_layout:
        raise PabError("--name picks a lab that is up; its layout is set by `pabtool lab up`")
    if not own_layout and (lab := _running(name) if name else _find(None)):
        raise typer.Exit(lab.foreground(words, on))
    with Lab(_spec(hosts, spec, ipv6, control), minutes * 60) as lab:
        print(f"A lab for this command only; its inventory is {lab.inventory}", file=sys.stderr)
        raise typer.Exit(lab.foreground(words, on))


@command.command()
def link(
    start: Annotated[str, Argument(metavar="FROM")],
    end: Annotated[str, Argument(metavar="TO")],
    rate: Annotated[float | None, Option(help="Mbit/s from FROM to TO.")] = None,
    cross: Annotated[float | None, Option(help="Mbit/s of cross traffic, likewise.")] = None,
    burst: Annotated[int | None, Option(help="Bytes in the token bucket, likewise.")] = None,
    policed: Annotated[bool | None, Option("--police/--queue", help="Drop or queue.")] = None,
    cut: Annotated[bool | None, Option("--cut/--restore", help="Lose all, both ways.")] = None,
    cost: Annotated[int | None, Option(help="Routing cost, both ways.")] = None,
    mtu: Annotated[int | None, Option(help="Largest packet, both ways.")] = None,
    name: Name = None,
) -> None:
    """Change a link, also while probes cross it."""
    options = {"rate": rate, "cross": cross, "burst": burst, "policed": policed}
    options |= {"cut": cut, "cost": cost, "mtu": mtu}
    changes = {key: value for key, value in options.items() if value is not None}
    if not changes:
        raise PabError("say what to change, such as --rate 20 or --cut")
    _running(name).set_link(start, end, **changes)


@command.command()
def show(name: Name = None, as_json: Json = False) -> None:
    """Print the lab's inventory and links as they are now."""
    _show(_running(name), as_json)


@command.command()
def down(name: Name = None) -> None:
    """Remove the lab, with every process in it."""
    if lab := _find(name):
        lab.close()
    else:
        print("No such lab is up.", file=sys.stderr)


def _spec(hosts: int | None, file: Path | None, ipv6: bool, control: ControlKind | None) -> "Spec":
    from pabtool.lab import sites

    options: dict[str, Any] = {"ipv6": True} if ipv6 else {}
    if control:
        options["control"] = control.value
    if file is None:
        return sites(4 if hosts is None else hosts, **options)
    if hosts is not None:
        raise PabError("--spec lists the hosts; leave out --hosts")
    from pabtool.lab.specfile import load_spec

    return replace(load_spec(file), **options)


def _find(name: str | None) -> "Lab | None":
    from pabtool.lab import Lab

    return Lab.find(name) if name else Lab.find() or Lab.find(_DEFAULT_NAME)


def _running(name: str | None) -> "Lab":
    if lab := _find(name):
        return lab
    which = f" --name {name}" if name else ""
    raise PabError(f"no such lab is up; start one with `pabtool lab up{which}`")


def _show(lab: "Lab", as_json: bool) -> None:
    from pabtool.lab.specfile import describe

    if as_json:
        print(json.dumps({"inventory": str(lab.inventory), **asdict(lab.spec)}, indent=1))
    else:
        print(f"inventory: {lab.inventory}\n{describe(lab.spec)}")
