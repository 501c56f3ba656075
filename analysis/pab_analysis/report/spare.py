"""The tables that differ in a run that asks for the spare rate, where errors are relative."""

from dataclasses import replace

import pab_analysis as data
from pab_analysis.accuracy import later_half
from pab_analysis.report import tables
from pab_analysis.report.document import MISSING, Column, Row, Table, number, optional
from pab_analysis.report.tables import ESTIMATOR, MEGABYTE, PATH, SELECTOR, spread
from pab_analysis.statistics import over_repeats
from pabtool.query.units import format_rate, format_seconds, format_share, format_size, rounded_down
from pabtool.store.reader import Run


def accuracy(run: Run) -> Table:
    metrics = ["relative_error", "close", "coverage", "relative_width", "bytes"]
    rows = over_repeats(data.scores(run, later_half(run)), ["estimator"], [], metrics)
    columns = [ESTIMATOR, number("relative_error", "error", ".1%")]
    columns += [number("close", "within 10%", ".1%"), number("coverage", "coverage", ".3f")]
    columns += [number("bytes", "probe MB", ".1f", MEGABYTE)]
    note = (
        "error: the mean error of the median, as a share of the truth. coverage: how often the "
        "interval held the truth. probe MB: for a whole repeat, test flows aside."
    )
    return Table(f"Accuracy against the truth (later half, {spread(rows)})", rows, columns, [note])


def verdicts(run: Run) -> Table:
    rows = data.verdict_table(run)
    columns = [ESTIMATOR, number("paths", "paths"), number("right", "right", ".0%")]
    columns += [number("safe", "safe", ".0%"), number("right_and_safe", "right and safe", ".0%")]
    note = (
        "right: the median is typically within 10% of the truth (15% behind a limiter), and is "
        'not just "at least". safe: safe_rate is at most 1.02 times the truth in 90% of the rows. '
        "right and safe: both, with a safe_rate that is typically 75% of the truth or more."
    )
    return Table(
        f"Paths that are right and safe (later half, {spread(rows)})", rows, columns, [note]
    )


def missed_paths(run: Run) -> Table:
    rows = data.path_verdicts(run).query("right_and_safe == False").sort_values("safe_rows")
    columns = [
        *PATH,
        ESTIMATOR,
        number("repeat", "repeat"),
        optional("truth", "truth", format_rate),
    ]
    columns += [optional("median", "median", format_rate), number("safe_share", "safe_rate", ".0%")]
    columns += [number("safe_rows", "rows safe", ".0%")]
    note = "Typical values, in Mbit/s; safe_rate as a share of the truth."
    return Table(
        "Paths that are not right and safe, the least safe first", rows, columns, [note], 8
    )


def selectors(run: Run) -> Table:
    rows = data.accuracy_table(run, later_half(run))
    columns = [ESTIMATOR, SELECTOR, number("ps", "PS", ".3f")]
    columns += [number("relative_estimate", "share of truth", ".2f")]
    note = "PS: how often the estimate was at or below the truth. share of truth: on average."
    return Table(f"Selectors against the truth (later half, {spread(rows)})", rows, columns, [note])


def online(run: Run) -> Table:
    table = tables.online(run)
    columns = [column for column in table.columns if "OE" not in column.heading]
    note = (
        "Pr(z=1): share of steady test flows that built no queue and added no loss. rate: the mean "
        "estimate tested, in Mbit/s."
    )
    return replace(table, columns=columns, notes=[note])


def latest(run: Run) -> Table:
    def median(row: Row) -> str:
        bound = f"≥ {format_rate(rounded_down(row['lower']))}"
        return bound if row["at_least"] else format_rate(row["median"])

    def interval(row: Row) -> str:
        ends = f"{format_rate(row['lower'])} to {format_rate(row['upper'])}"
        return MISSING if row["at_least"] else ends

    table = tables.latest(run)
    columns = [*PATH, ESTIMATOR][: 2 if len(run.manifest["estimators"]) == 1 else 3]
    columns += [optional("safe_rate", "safe_rate", lambda rate: format_rate(rounded_down(rate)))]
    columns += [Column("median", median), Column("interval", interval)]
    columns += [optional("capacity", "capacity", format_rate)]
    columns += [optional("verified_bytes", "held for", format_size)]
    columns += [optional("rtt", "rtt", format_seconds), optional("loss", "loss", format_share)]
    note = (
        f"interval: holds the spare rate with probability {run.settings.eta:g}. held for: the "
        "longest flow that kept safe_rate; a limiter with a deeper bucket has not been ruled out. "
        "≥: only a lower bound is known."
    )
    return replace(table, columns=[*columns, table.columns[-1]], notes=[note, *table.notes[1:]])


ADDED = {"verdicts": verdicts, "missed_paths": missed_paths}
"""Any run with a truth can be asked for these; a spare-rate report has them by default."""

REPLACED = {build.__name__: build for build in (accuracy, selectors, online, latest)}
