"""From the options that estimating commands share to a plan and a run folder."""

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pabtool.config import load_settings
from pabtool.errors import PabError
from pabtool.plugin.registry import PluginFile
from pabtool.settings import PAPER_SETTINGS
from pabtool.tracking.plan import DEFAULT_ESTIMATOR, Plan


@dataclass(frozen=True)
class Choices:
    """The options as typed; None where one was not given."""

    estimators: Sequence[str] | None = None
    validators: Sequence[str] | None = None
    seed: int | None = None
    config: Path | None = None
    assignments: Sequence[str] | None = None
    plugin_files: Sequence[Path] | None = None

    def plan(self, defaults: Mapping[str, Any], sweep: Mapping[str, str] | None = None) -> Plan:
        """A checked plan. What was not given comes from `defaults`, such as a run's manifest."""
        swept = [f"{key}={value}" for key, value in (sweep or {}).items()]
        assignments = [*(self.assignments or ()), *swept]
        plan = Plan(
            estimators=_names(self.estimators, defaults.get("estimators", [DEFAULT_ESTIMATOR])),
            validators=_names(self.validators, defaults.get("validators", [])),
            seed=defaults.get("seed", 0) if self.seed is None else self.seed,
            plugin_files=tuple(PluginFile.read(file) for file in self.plugin_files or ()),
        )
        # A stored run may have settings for plugins that are not here, and not needed.
        inherited = dict(defaults.get("settings", {}))
        stored = inherited.pop("plugins", {})
        inherited |= {name: stored[name] for name in stored.keys() & plan.registry.configurable}
        plan = replace(plan, settings=load_settings(self.config, assignments, inherited))
        plan.plugins()
        return plan

    def live_plan(self, defaults: Mapping[str, Any]) -> Plan:
        """`plan` for the spare rate, unless the choices or a run's `defaults` say otherwise."""
        try:
            given = load_settings(self.config, self.assignments or (), defaults.get("settings"))
        except PabError:
            return self.plan(_asking_spare_rate(defaults))  # A budget in % is valid only there.
        if given.model_fields_set & {"epsilon", "max_rate"}:
            return self.plan(defaults)
        if needing := sorted(given.model_fields_set & PAPER_SETTINGS):
            cause = f"The setting {needing[0]}"
        else:
            try:
                return self.plan(_asking_spare_rate(defaults))
            except PabError as error:
                try:
                    cause = _needing_paper(self.plan(defaults))
                except PabError:
                    raise error from None  # Nobody asked for the paper's question.
        plan = self.plan(defaults)
        print(
            f"{cause} needs the paper's question, so this run has epsilon="
            f"{plan.settings.epsilon:g} and max_rate={plan.settings.top_rate:g}, "
            "and may read above the spare rate.",
            file=sys.stderr,
        )
        return plan


def _asking_spare_rate(defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {**defaults, "settings": {"epsilon": "auto", **defaults.get("settings", {})}}


def _needing_paper(plan: Plan) -> str:
    for entry in plan.plugins():
        if not entry.cls.answering("spare"):
            return f"The {entry.kind} {entry.name}"
    return f"A setting of {' or '.join(plan.settings.plugins)}"


def _names(lists: Sequence[str] | None, default: Sequence[str]) -> tuple[str, ...]:
    """`-e a,b` and `-e a -e b` are the same."""
    if not lists:
        return tuple(default)
    names = (name.strip() for name in ",".join(lists).split(","))
    return tuple(dict.fromkeys(name for name in names if name and name != "none"))


def new_folder(output: Path | None, command: str) -> Path:
    """`output`, or else a fresh name under runs/."""
    if output is not None:
        return output
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(name for name in names if not name.exists())
