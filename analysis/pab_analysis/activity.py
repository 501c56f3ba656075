"""What a run sent, and what happened to it."""

from collections import defaultdict

import pandas as pd
import pyarrow.compute as pc

from pab_analysis.source import Source, batches, in_order, totals


def probe_bytes(source: Source) -> pd.DataFrame:
    """A row per log and kind of probe, over all repeats: `probes`, `failed` and `bytes`."""
    keys = ["steered_by", "kind"]
    sums = totals(batches(source, "probes", [*keys, "ok", "bytes"]), keys, ["ok", "bytes"])
    sums = sums.assign(probes=sums["rows"], failed=sums["rows"] - sums["ok"])
    return in_order(sums, source, keys)[[*keys, "probes", "failed", "bytes"]]


def bytes_by_repeat(source: Source) -> dict[int, dict[str, int]]:
    """By repeat and steering estimator, the bytes spent on estimating: all but test trains."""
    keys = ["repeat", "steered_by"]
    parts = batches(source, "probes", [*keys, "bytes"], pc.field("kind") != "test")
    spent: dict[int, dict[str, int]] = defaultdict(dict)
    for row in totals(parts, keys, ["bytes"]).itertuples():
        spent[row.repeat][row.steered_by] = row.bytes
    return spent


def cost_of(estimator: str, logs: dict[str, int]) -> int:
    """Of one repeat's bytes: an estimator that steered no log learned from the one there is."""
    return logs.get(estimator, sum(logs.values()))


def event_counts(source: Source) -> pd.DataFrame:
    """A row per kind of event and host, commonest first: `count` and the `last_reason`."""
    keys = ["kind", "host"]
    summary = pd.DataFrame(columns=[*keys, "count", "last_reason"])
    for part in batches(source, "events", [*keys, "reason"]):
        rows = part.rename(columns={"reason": "last_reason"}).assign(count=1)
        groups = pd.concat([summary, rows] if len(summary) else [rows]).groupby(keys, dropna=False)
        summary = groups.agg({"count": "sum", "last_reason": "last"}).reset_index()
    return summary.sort_values("count", ascending=False, kind="stable", ignore_index=True)
