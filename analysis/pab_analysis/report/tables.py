"""The tables of a report: which columns people see, and the line that explains each."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

import pab_analysis as data
from pab_analysis.comparison import SPANS
from pab_analysis.report.document import MISSING, Column, Row, Table, counted, label, number
from pab_analysis.source import is_sweep
from pab_analysis.statistics import over_repeats
from pabtool.store.reader import Run

ESTIMATOR, SELECTOR, PATH = label("estimator"), label("selector"), [label("src"), label("dst")]
MEGABYTE = 1e6
_HEADLINES = {
    "mae": (number("mae", "MAE", ".2f"), "of the median, in Mbit/s"),
    "relative_error": (
        number("relative_error", "error", ".1%"),
        "of the median, in the later half",
    ),
    "coverage": (number("coverage", "coverage", ".2f"), "of the truth by the interval"),
    "success": (number("success", "Pr(z=1)", ".2f"), "of test trains at safe_rate"),
    "log_loss": (
        number("log_loss", "log loss", ".3f"),
        "of the next measurement; compare on one log",
    ),
    "bytes": (number("bytes", "probe MB", ".1f", MEGABYTE), "for one repeat"),
}


def spread(rows: pd.DataFrame) -> str:
    repeats = int(rows["repeats"].max()) if len(rows) else 0
    return f"mean ± sd over {repeats} repeats" if repeats > 1 else "one repeat"


def latest(run: Run) -> Table:
    def rate(key: str) -> Callable[[Row], str]:
        return lambda row: MISSING if row["at_least"] else f"{row[key]:.1f}"

    def median(row: Row) -> str:
        return f"≥ {row['lower']:.1f}" if row["at_least"] else f"{row['median']:.1f}"

    def state(row: Row) -> str:
        words = ["" if row["reachable"] else "unreachable", row["flag"]]
        return ", ".join(word for word in words if isinstance(word, str) and word)

    rows = data.latest_estimates(run)
    # Trouble first, and a path's estimators next to each other.
    first = rows.groupby(["src", "dst"])["median"].transform("first")
    order = rows.assign(first=first).sort_values(["reachable", "first", "src", "dst"]).index
    columns = [*PATH, ESTIMATOR, number("lower", "lower", ".1f"), Column("median", median)]
    columns += [Column("upper", rate("upper")), number("safe_rate", "safe_rate", ".1f")]
    columns += [number("age", "age (s)"), Column("state", state, numeric=False)]
    settings = run.settings
    held = f"{settings.eta:.0%}" if settings.beta is None else f"best {settings.beta:g} Mbit/s"
    note = (
        f"lower to upper: the {held} interval. safe_rate: a {settings.train_packets}-packet flow "
        f"succeeds with probability {settings.gamma:g}. ≥: only a lower bound is known."
    )
    notes = [note]
    if run.latest_topology.large:
        notes.append("Only pairs that were probed have rows; `pabtool query` answers for any.")
    return Table("Latest estimates in Mbit/s, slowest first", rows.loc[order], columns, notes, 20)


def accuracy(run: Run) -> Table:
    metrics = ["mae", "coverage", "width", "bytes"]
    rows = over_repeats(data.scores(run), ["estimator"], [], metrics)
    columns = [ESTIMATOR, number("mae", "MAE", ".2f"), number("coverage", "coverage", ".3f")]
    columns += [number("width", "width", ".1f"), number("bytes", "probe MB", ".1f", MEGABYTE)]
    note = (
        "MAE: mean error of the median, in Mbit/s. coverage: how often the interval held the "
        "truth. width: of the interval, in Mbit/s. probe MB: for one repeat, test trains aside."
    )
    return Table(f"Accuracy against the truth ({spread(rows)})", rows, columns, [note])


def selectors(run: Run) -> Table:
    rows = data.accuracy_table(run)
    columns = [ESTIMATOR, SELECTOR, number("ps", "PS", ".3f"), number("cr", "CR", ".2f")]
    columns += [number("cp", "CP", ".3f"), number("share_of_pab", "share of PAB", ".2f")]
    note = (
        "PS: how often the estimate was at or below the truth. CR: estimate minus truth when it "
        "was, in Mbit/s. CP: chance of success minus γ when it was above. share of PAB: the mean "
        "estimate over the mean truth."
    )
    return Table(f"Selectors against the truth ({spread(rows)})", rows, columns, [note])


def online(run: Run) -> Table:
    rows, median = data.online_table(run), number("median_oe", "median OE", ".1f")
    columns = [ESTIMATOR, SELECTOR, number("tests", "tests"), number("failed", "failed")]
    columns += [number("success", "Pr(z=1)", ".2f")]
    columns += [Column("median OE", lambda row: median.cell(row) if row["failed"] else "no fails")]
    columns += [number("large_oe", "Pr(OE>10)", ".3f"), number("rate", "rate", ".1f")]
    notes = [
        f"Pr(z=1): share of {run.settings.train_packets}-packet trains that came out within ε of "
        "their input rate. OE: estimate - (output rate + ε) of a failed train, in Mbit/s. rate: "
        "the mean estimate tested."
    ]
    if rows["failing_repeats"].between(1, rows["repeats"] - 1).any():
        notes.append("Median OE is over the repeats in which a train failed.")
    if rows["large_oe"].isna().any():
        notes.append("OE is unknown where the network gives outcomes but no output rates.")
    return Table(f"Online test ({spread(rows)})", rows, columns, notes)


def paper(run: Run) -> Table:
    rows = data.paper_online_table()
    columns = [SELECTOR, number("success", "Pr(z=1)", "g"), number("median_oe", "median OE", "g")]
    columns += [number("large_oe", "Pr(OE>10)", "g")]
    note = (
        "Not measured here: Thouin, Coates and Rabbat's BP-PF on PlanetLab, 5 repeats of 90 tests."
    )
    return Table("The paper's published online test, for comparison", rows, columns, [note])


def untested(run: Run) -> Table:
    columns = [ESTIMATOR, SELECTOR, label("kind", "why"), number("tests", "tests")]
    note = "These count neither as passes nor as failures."
    return Table("Tests without an outcome", data.untested_counts(run), columns, [note], 12)


def failing_paths(run: Run) -> Table:
    columns = [*PATH, ESTIMATOR, number("tests", "tests"), number("failed", "failed")]
    columns += [number("share", "share", ".0%"), number("mean_oe", "mean OE", ".1f")]
    note = "share: of that estimator's failed trains, all selectors together."
    return Table("Paths with the most failures", data.failing_paths(run), columns, [note], 5)


def holdout(run: Run) -> Table:
    rows = data.holdout_table(run)
    columns = [label("scheme"), ESTIMATOR, number("windows", "windows")]
    columns += [number("log_loss", "log loss", ".3f"), number("brier", "Brier", ".3f")]
    columns += [number("calibration_error", "calibration error", ".3f")]
    notes = [
        "next: predict each measurement, then learn from it. split: stop learning, then predict "
        "the rest. Lower is better; a coin toss has log loss 0.693 and Brier score 0.25."
    ]
    if len(run.manifest["steered_by"]) > 1:
        notes.append("Each estimator predicted its own probes: to rank them, replay one log.")
    return Table(f"Predictions of unseen measurements ({spread(rows)})", rows, columns, notes)


def comparison(run: Run, baseline: str | None = None) -> Table:
    def interval(row: Row) -> str:
        return MISSING if pd.isna(row["low"]) else f"{row['low']:+z.3f} to {row['high']:+z.3f}"

    rows = data.compare_estimators(run, baseline)
    baseline = baseline or run.manifest["estimators"][0]
    columns = [label("metric"), ESTIMATOR, number("value", "value", ".3f")]
    columns += [number("baseline_value", baseline, ".3f")]
    columns += [Column("difference", lambda row: f"{row['difference']:+z.3f}")]
    columns += [Column("95% interval", interval), number("pairs", "pairs")]
    note = "Paired by repeat. An interval that holds 0 shows no clear difference."
    if (rows["paired_by"] == "span").any():
        note = (
            f"One repeat, so averaged and paired by up to {SPANS} stretches of time. These are not "
            "independent: take the interval as a guide."
        )
    return Table(f"Estimators against {baseline}", rows, columns, [note])


def probes(run: Run) -> Table:
    columns = [label("steered_by", "steered by"), label("kind"), number("probes", "probes")]
    columns += [number("failed", "no result"), number("bytes", "MB", ",.1f", MEGABYTE)]
    replayed = run.manifest["command"] == "replay"
    title = "Probes in the replayed log" if replayed else "Probe traffic, all repeats"
    return Table(title, data.probe_bytes(run), columns)


def events(run: Run) -> Table:
    columns = [label("kind"), label("host"), number("count", "count")]
    columns += [label("last_reason", "last reason")]
    return Table("Events", data.event_counts(run), columns, limit=10)


def side_by_side(found: Sequence[Run]) -> Table:
    rows = data.compare_runs(found)
    varied = [key for key in rows if key.startswith("set.")]
    settings = [label(key, key.removeprefix("set.")) for key in varied]
    # The runs of a sweep are known by their settings, and others by their folders.
    by_settings = is_sweep(found) and not rows.astype(str).duplicated([*varied, "estimator"]).any()
    keys = settings if by_settings else [label("run")]
    shown = [
        measure for key, measure in _HEADLINES.items() if key in rows and rows[key].notna().any()
    ]
    meanings = (f"{column.heading}: {meaning}." for column, meaning in shown)
    notes = [" ".join(["Means over repeats, ± sd where there are several.", *meanings])]
    if varied and not by_settings:
        for row in rows.drop_duplicates("run").to_dict("records"):
            values = ", ".join(f"{column.heading} = {column.cell(row)}" for column in settings)
            notes.append(f"{row['run']}: {values}.")
    columns = [*keys, ESTIMATOR, *(column for column, _ in shown)]
    return Table(f"{counted(len(found), 'run')} side by side", rows, columns, notes)


def _plain(title: str, read: Callable[[Run], pd.DataFrame]) -> Callable[[Run], Table]:
    def build(run: Run) -> Table:
        rows = read(run)
        fractional = rows.select_dtypes("float")
        columns = [number(key, key, ".4g") if key in fractional else label(key) for key in rows]
        return Table(title, rows, columns)

    return build


SUMMARIES: Mapping[str, Callable[[Run], Table]] = {
    build.__name__: build
    for build in (
        *(accuracy, selectors, online, paper, untested, failing_paths),
        *(holdout, comparison, latest, probes, events),
    )
}
"""The tables of a run, in the order of the report."""

DETAILS: Mapping[str, Callable[[Run], Table]] = {
    "accuracy_by_repeat": _plain("Accuracy in each repeat", data.accuracy_by_repeat),
    "online_by_repeat": _plain("Online test in each repeat", data.online_by_repeat),
    "holdout_by_repeat": _plain("Predictions in each repeat", data.holdout_by_repeat),
    "running": _plain("Running accuracy", data.running_accuracy),
    "calibration": _plain("Calibration of predictions", data.calibration),
}
"""The numbers behind the means and the figures; in a report only when asked for by name."""
