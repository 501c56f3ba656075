"""The `pabtool` command: finds the subcommands, and turns expected errors into one line."""

import errno
import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from pabtool import __version__
from pabtool.cli import commands
from pabtool.errors import PabError
from pabtool.service.address import DEFAULT_ADDRESS

# The order of --help: as a user meets them.
_ORDER = (
    "demo inventory deploy status probe track monitor query serve experiment simulate replay "
    "report fit topology lab plugins undeploy"
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pabtool {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Track the rate that every path between your hosts can carry, and how sure that is."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="pabtool",
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(names, key=_ORDER.split().index):
        command = import_module(f"{commands.__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _with_serve_address(words: list[str]) -> list[str]:
    """Give a bare `--serve` its default, as Typer has no options with an optional value."""
    if words[:1] not in (["track"], ["monitor"]):
        return words
    return [
        f"--serve={DEFAULT_ADDRESS}" if word == "--serve" and following.startswith("-") else word
        for word, following in zip(words, [*words[1:], "-"], strict=True)
    ]


def main() -> None:
    # The arrays are small: BLAS threads would only spin on the cores that pace packets.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator holds on to freed pages, so a long run's memory would creep up.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every locale has ε.
    try:
        build_app()(_with_serve_address(sys.argv[1:]), prog_name="pabtool")
    except PabError as error:
        sys.exit(f"pabtool: {error}")
    except OSError as error:
        if error.filename is None and error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        sys.exit(f"pabtool: {error.filename or 'cannot write'}: {error.strerror}")
