"""The options that `deploy` and `undeploy` hand on to ansible-playbook."""

from typing import Annotated

from typer import Argument, Option

Check = Annotated[bool, Option("--check", help="Show what would change, and change nothing.")]
Limit = Annotated[
    str | None, Option("-l", "--limit", metavar="PATTERN", help="Only these hosts; the rest stay.")
]
Extra = Annotated[
    list[str] | None,
    Argument(metavar="[-- ANSIBLE_OPTIONS]", help="More options for ansible-playbook, such as -v."),
]


def ansible_arguments(check: bool, limit: str | None, extra: list[str] | None) -> list[str]:
    return ["--check"] * check + ([f"--limit={limit}"] if limit else []) + (extra or [])
