"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Inventory = Annotated[
    Path | None,
    Option(
        "-i",
        "--inventory",
        help="Ansible inventory. [default: $PABTOOL_INVENTORY, else inventory/hosts.yml]",
    ),
]
Estimators = Annotated[
    list[str] | None,
    Option("-e", "--estimators", metavar="NAME,...", help="Estimators. [default: bp-grid]"),
]
Validators = Annotated[
    list[str] | None, Option("--validate", metavar="NAME,...", help="Validator plugins, or 'none'.")
]
PluginFiles = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load plugins from this file.")
]
Seed = Annotated[
    int | None, Option("--seed", min=0, help="Seed of all randomness. [default: 0, or the run's]")
]
Config = Annotated[Path | None, Option("--config", metavar="FILE.toml", help="Settings file.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; wins over --config.")
]
Output = Annotated[
    Path | None,
    Option("-o", "--output", metavar="RUN", help="New run folder. [default: under runs/]"),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
Resume = Annotated[bool, Option("--resume", help="Continue the run in the folder given with -o.")]
Sweep = Annotated[
    list[str] | None,
    Option("--sweep", metavar="KEY=A,B,C", help="A run for each value; several make a grid."),
]
Jobs = Annotated[
    int | None, Option("-j", "--jobs", min=1, help="Local processes. [default: one a core]")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
