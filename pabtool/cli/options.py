"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Inventory = Annotated[
    Path | None,
    Option("-i", "--inventory", help="Ansible inventory. [default: inventory/hosts.yml]"),
]
Estimators = Annotated[
    str | None,
    Option("-e", "--estimators", metavar="NAME,...", help="Estimator plugins; the first steers."),
]
Validators = Annotated[
    str | None, Option("--validate", metavar="NAME,...", help="Validator plugins, or 'none'.")
]
PluginFiles = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load plugins from this file.")
]
Seed = Annotated[int, Option("--seed", min=0, help="Seed of all randomness.")]
Config = Annotated[Path | None, Option("--config", metavar="FILE.toml", help="Settings file.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="One setting; wins over --config.")
]
Output = Annotated[
    Path | None,
    Option("-o", "--output", metavar="RUN", help="New run folder. [default: under runs/]"),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
