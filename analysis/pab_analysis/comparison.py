"""Estimators side by side within a run, and runs side by side."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pab_analysis.accuracy import accuracy_by_repeat, accuracy_table, later_half
from pab_analysis.activity import bytes_by_repeat, cost_of
from pab_analysis.online import online_by_repeat, online_table, success_by_span
from pab_analysis.predictions import holdout_by_repeat, holdout_table
from pab_analysis.source import RunLike, asks_spare, find_runs, open_run
from pab_analysis.statistics import mean_interval
from pabtool.errors import PabError, suggestion
from pabtool.store.reader import Run

SPANS = 10
"""A single repeat is cut into this many stretches of time, which then serve as the pairs."""

_COLUMNS = ["metric", "estimator", "baseline", "value", "baseline_value", "difference"]
_COLUMNS += ["low", "high", "pairs", "paired_by"]


def compare_estimators(run: RunLike, baseline: str | None = None) -> pd.DataFrame:
    """Each estimator minus `baseline` (the first), with a 95% paired interval, `low` to `high`.

    The pairs are repeats. A run of one repeat is paired by stretches of time instead, which are
    not independent, so that interval is only a guide; `paired_by` says which it is.
    """
    run = open_run(run)
    names = run.manifest["estimators"]
    baseline = baseline or names[0]
    if baseline not in names:
        raise PabError(f"{run.path} has no estimator {baseline!r}; {suggestion(baseline, names)}")
    rows = []
    if len(names) > 1:
        unit = "repeat" if len({repeat for repeat, _ in run.logs()}) > 1 else "span"
        for metric, scores, column in _scores(run, None if unit == "repeat" else SPANS):
            values = scores.pivot(index=unit, columns="estimator", values=column)
            rows += [
                {"metric": metric, "paired_by": unit} | _difference(values, name, baseline)
                for name in names
                if name != baseline and {name, baseline} <= set(values)
            ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _accuracy_terms(run: Run) -> tuple[int, tuple[str, ...]]:
    """From which measurement on a run is judged, and by which metrics of its median."""
    if asks_spare(run):
        return later_half(run), ("relative_error", "coverage", "relative_width")
    return 0, ("mae", "coverage", "width")


def _scores(run: Run, spans: int | None) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Each metric's name, a frame with a row per estimator and pair, and its column there."""
    after, columns = _accuracy_terms(run)
    accuracy = accuracy_by_repeat(run, after, spans)
    for column in columns:
        yield column, accuracy[accuracy["selector"] == "median"], column
    online = online_by_repeat(run) if spans is None else success_by_span(run, spans)
    for selector, rows in online.groupby("selector", sort=False):
        yield f"success_{selector}", rows, "success"
    # Estimators that chose their own probes were asked different questions.
    if len(run.manifest["steered_by"]) <= 1:
        holdout = holdout_by_repeat(run, spans)
        for column in ("log_loss", "brier"):
            yield column, holdout[holdout["scheme"] == "next"], column


def _difference(values: pd.DataFrame, name: str, baseline: str) -> dict[str, Any]:
    pairs = values[[name, baseline]].dropna()
    differences = pairs[name] - pairs[baseline]
    low, high = mean_interval(differences)
    return {
        "estimator": name,
        "baseline": baseline,
        "value": pairs[name].mean(),
        "baseline_value": pairs[baseline].mean(),
        "difference": differences.mean(),
        "low": low,
        "high": high,
        "pairs": len(pairs),
    }


def compare_runs(runs: Iterable[RunLike]) -> pd.DataFrame:
    """A row per run and estimator, with its headline means over repeats.

    A folder of runs stands for all of them. Each setting that differs between the runs has a
    column, `set.KEY`. `success` is that of the safe rate, and `bytes` is for one repeat.
    """
    found = find_runs(runs)
    settings = pd.DataFrame([_settings(run) for run in found], dtype=object)
    varied = settings.loc[:, settings.map(repr).nunique() > 1].add_prefix("set.")
    frames = [
        _headlines(run).assign(run=str(run.path), **{key: row[key] for key in varied})
        for run, (_, row) in zip(found, varied.iterrows(), strict=True)
    ]
    table = pd.concat(frames, ignore_index=True)
    first = ["run", *varied.columns]
    return table[[*first, *table.columns.drop(first)]]


def _settings(run: Run) -> dict[str, Any]:
    values = run.settings.model_dump()
    for plugin, options in values.pop("plugins").items():
        values |= {f"{plugin}.{key}": str(value) for key, value in options.items()}
    return values


def _headlines(run: Run) -> pd.DataFrame:
    names = pd.Index(run.manifest["estimators"], name="estimator")

    def pick(table: pd.DataFrame, key: str, value: str, *metrics: str) -> pd.DataFrame:
        columns = [column for metric in metrics for column in (metric, f"{metric}_sd")]
        return table[table[key] == value].set_index("estimator")[columns].reindex(names)

    logs = bytes_by_repeat(run).values()
    spent = [pd.Series([cost_of(name, log) for log in logs]).mean() for name in names]
    after, columns = _accuracy_terms(run)
    parts = [
        pick(accuracy_table(run, after), "selector", "median", *columns),
        pick(online_table(run), "selector", "safe_rate", "success"),
        pick(holdout_table(run), "scheme", "next", "log_loss"),
    ]
    return pd.concat(parts, axis=1).assign(bytes=spent, repeats=len(logs)).reset_index()
