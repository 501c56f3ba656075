"""Ansible ignores a misspelled variable, and `pab_probe_adress` would probe the wrong network."""

from collections.abc import Iterable
from difflib import get_close_matches

import yaml

from pabtool.deployment.ansible import PLAYBOOKS
from pabtool.deployment.hosts import Host
from pabtool.errors import PabError


def known_variables() -> set[str]:
    return {
        option
        for file in PLAYBOOKS.glob("roles/*/meta/argument_specs.yml")
        for entry in yaml.safe_load(file.read_bytes())["argument_specs"].values()
        for option in entry["options"]
    }


def check_spelling(hosts: Iterable[Host]) -> None:
    """A name that is like none of ours is the user's own."""
    known = known_variables()
    used = {variable: host.name for host in hosts for variable in host.variables}
    for variable in sorted(used.keys() - known):
        if near := get_close_matches(variable.lower(), known, n=1, cutoff=0.85):
            raise PabError(
                f"{used[variable]}: unknown variable {variable}; did you mean {near[0]}?"
            )
