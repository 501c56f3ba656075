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


class LayoutKind(StrEnum):
    sites = "sites"
    ring = "ring"
    flat = "flat"
    tunnel = "tunnel"
    silent = "silent"
    balanced = "balanced"


_DEFAULT_NAME = "default"
Name = Annotated[str | None, Option("--name", help="Which lab, if you keep several.")]
Hosts = Annotated[int | None, Option("--hosts", help="Number of hosts, 2 to 100. [default: 4]")]
Layout = Annotated[
    LayoutKind | None,
    Option(
        help="sites (the default) around one router; a ring; a flat network with no visible hop; "
        "a tunnel or silent routers that hide the tight link; flows balanced over unequal links."
    ),
]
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
    layout: Layout = None,
) -> None:
    """Start a lab that stays up, and print its inventory and links."""
    from pabtool.lab import Lab

    lab = Lab(_spec(hosts, spec, ipv6, control, layout), minutes * 60, name or _DEFAULT_NAME)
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
    layout: Layout = None,
) -> None:
    """Run a command in the lab that is up, or else in a new one that ends with the command.

    The lab's inventory is the default there, and its path is in $PABTOOL_INVENTORY.
    """
    from pabtool.lab import Lab

    own_layout = hosts is not None or spec or ipv6 or control or layout
    if name and own_layout:
        raise PabError("--name picks a lab that is up; its layout is set by `pabtool lab up`")
    if not own_layout and (lab := _running(name) if name else _find(None)):
        raise typer.Exit(lab.foreground(words, on))
    with Lab(_spec(hosts, spec, ipv6, control, layout), minutes * 60) as lab:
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
    delay: Annotated[float | None, Option(help="One-way delay in ms, from FROM to TO.")] = None,
    jitter: Annotated[float | None, Option(help="Up to this many ms more, at random.")] = None,
    loss: Annotated[float | None, Option(help="Share of packets lost at random.")] = None,
    queue: Annotated[int | None, Option("--queue-size", help="Packets that can wait.")] = None,
    slot: Annotated[float | None, Option(help="Deliver in bunches, this many ms apart.")] = None,
    bucket: Annotated[int | None, Option(help="Bytes in a rate limiter before the link.")] = None,
    fill: Annotated[float | None, Option(help="Mbit/s at which that bucket refills.")] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Times in ms at which 1,500 bytes may pass.")
    ] = None,
    traffic: Annotated[
        str | None, Option(help="Cross traffic: poisson, bursty, tcp, or a file to replay.")
    ] = None,
    silent_mtu: Annotated[int | None, Option(help="Lose larger UDP packets in silence.")] = None,
    cold: Annotated[int | None, Option(help="UDP packets lost after a second's pause.")] = None,
    every: Annotated[float | None, Option(help="Seconds from one UDP outage to the next.")] = None,
    dark: Annotated[float | None, Option(help="Seconds that each such outage lasts.")] = None,
    udp_limit: Annotated[float | None, Option(help="Mbit/s of UDP that a firewall allows.")] = None,
    reset: Annotated[bool, Option("--reset", help="First make this direction ideal.")] = False,
) -> None:
    """Change a link, also while probes cross it."""
    given = {key: value for key, value in locals().items() if value is not None}
    from pabtool.lab import Shape

    ideal = vars(Shape())
    changes = {key: given[key] for key in (*ideal, "cut", "cost", "mtu") if key in given}
    if not (changes or reset):
        raise PabError("say what to change, such as --rate 20 or --cut")
    # Each takes the place of the other.
    replaced = {"rate": None} if trace else {"trace": None} if rate else {}
    _running(name).set_link(start, end, **(ideal if reset else replaced) | changes)


@command.command()
def block(
    src: Annotated[str, Argument(metavar="SRC")],
    dst: Annotated[str, Argument(metavar="DST")],
    lift: Annotated[bool, Option("--lift", help="Let it pass again.")] = False,
    name: Name = None,
) -> None:
    """Drop all UDP from one host to another, as a firewall would."""
    _running(name).block(src, dst, not lift)


@command.command("host")
def list_host(
    host: Annotated[str, Argument(metavar="HOST")],
    listed: Annotated[bool, Option("--add/--remove", help="Into the inventory, or out of it.")],
    name: Name = None,
) -> None:
    """Take one of the lab's hosts out of its inventory, or put it back. It keeps running."""
    _running(name).list_host(host, listed)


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


def _spec(
    hosts: int | None,
    file: Path | None,
    ipv6: bool,
    control: ControlKind | None,
    layout: LayoutKind | None,
) -> "Spec":
    from pabtool.lab.layouts import LAYOUTS

    options: dict[str, Any] = {"ipv6": True} if ipv6 else {}
    if control:
        options["control"] = control.value
    if file is None:
        return LAYOUTS[layout or "sites"](4 if hosts is None else hosts, **options)
    if hosts is not None or layout:
        raise PabError("--spec lists the hosts and links; leave out --hosts and --layout")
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
