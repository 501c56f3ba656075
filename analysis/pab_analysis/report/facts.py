"""What kind of run it was, and who chose its probes."""

from collections.abc import Sequence
from typing import Any

from pab_analysis.report.document import counted, printable
from pabtool.store.logs import UNKNOWN_TOOL
from pabtool.store.reader import Run

_KEYS = ("command", "scenario", "source", "sweep", "seed", "estimators", "steered_by", "validators")
_WRITTEN_BY = {
    "truth": ("accuracy", "selectors", "running", "accuracy_by_repeat", "verdicts"),
    "test-train": ("online", "untested", "failing_paths", "online_by_repeat"),
    "holdout": ("holdout", "calibration", "holdout_by_repeat"),
}


def about(run: Run) -> dict[str, Any]:
    """For programs. `measurements` is the length of the longest log."""
    topology = run.latest_topology
    return {
        "run": str(run.path),
        **{key: run.manifest.get(key) for key in _KEYS},
        "question": run.settings.question,
        "hosts": len(topology.hosts),
        "paths": len(topology.paths),
        "links": len(topology.links),
        "repeats": len({repeat for repeat, _ in run.lengths}),
        "measurements": max(run.lengths.values(), default=0),
        "settings": run.settings.model_dump(mode="json"),
        "caveats": _caveats(run),
    }


def facts(run: Run) -> list[str]:
    """The same for people, in sentences."""
    size, settings = about(run), run.settings
    mesh = ", ".join(counted(size[f"{noun}s"], noun) for noun in ("host", "path", "link"))
    length = counted(size["measurements"], "measurement")
    if len(set(run.lengths.values())) > 1:
        length = f"{min(run.lengths.values()):,} to {length}"
    if size["repeats"] > 1:
        length = f"{size['repeats']} repeats of {length}"
    epsilon = settings.epsilon
    tolerance = epsilon if isinstance(epsilon, str) else f"{epsilon:g} Mbit/s"
    asked = "the spare rate" if settings.question == "spare" else f"ε = {tolerance}"
    summary = f"{mesh}; {length}; {asked}, γ = {settings.gamma:g}, seed {size['seed']}."
    return [printable(sentence) for sentence in (summary, _steering(run), *size["caveats"])]


def sweep_facts(runs: Sequence[Run]) -> list[str]:
    first = facts(runs[0])
    others = dict.fromkeys(caveat for run in runs for caveat in _caveats(run))
    return [
        f"A sweep of {len(runs)} runs; report on one's folder for all its tables. The first is:",
        title(runs[0]),
        *first,
        *(f"Of another: {caveat}" for caveat in others if caveat not in first),
    ]


def _caveats(run: Run) -> list[str]:
    """What makes the tables mean less than they seem to."""
    manifest, found = run.manifest, list(run.manifest.get("notes", ()))
    first, last = run.topology, run.latest_topology
    if (added := len(last.paths) - len(first.paths)) or last.retired:
        found.append(
            f"The hosts changed: {counted(added, 'path')} joined and {len(last.retired):,} left. "
            "Those that left have no latest estimate."
        )
    if manifest.get("unfinished"):
        found.append("This run has not finished, so estimators may be scored on different data.")
    truth_for = manifest.get("truth_for", {}) if "truth" in manifest["validators"] else {}
    if changed := [f"{k} = {v}" for k, v in truth_for.items() if getattr(run.settings, k) != v]:
        found.append(
            f"The truth is still the PAB for {', '.join(changed)}, which is not what the "
            "estimators were asked for: the errors include that difference."
        )
    return found


def title(run: Run) -> str:
    manifest = run.manifest
    kind = manifest["command"]
    if kind == "replay":
        kind = f"replay of {manifest.get('source')}"
    elif manifest.get("scenario"):
        kind = f"simulated, scenario {manifest['scenario']}"
    return printable(f"{run.path} ({kind})")


def why_empty(run: Run, table: str) -> str:
    for validator, tables in _WRITTEN_BY.items():
        if table in tables and validator == "test-train" and run.manifest["command"] == "replay":
            return f"No {table} table: a replay sends no test trains. Report on the live run."
        if table in tables and validator not in run.manifest["validators"]:
            return f"No {table} table: that needs a run made with --validate {validator}."
    if table in ("accuracy", "selectors"):
        return (
            f"No {table} table: the truth was not known at any measurement after the first slice."
        )
    return f"The {table} table of this run has no rows."


def _steering(run: Run) -> str:
    leads, names = run.manifest["steered_by"], run.manifest["estimators"]
    if leads == [UNKNOWN_TOOL]:
        return "The log does not say what steered it. Its probe sizes are assumed, where not given."
    if run.manifest["command"] == "replay":
        return (
            f"The log was steered by {', '.join(leads)}. Any test trains in it went at the live "
            "estimates, and are not credited to the replayed estimators."
        )
    if len(leads) > 1:
        return "Each estimator steered its own probes."
    shadows = ", ".join(name for name in names if name not in leads)
    others = f"; {shadows} shadowed it on the same measurements" if shadows else ""
    return f"{leads[0]} steered the probes{others}."
