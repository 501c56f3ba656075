"""Whole reports on one or more runs, in any format."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

from pab_analysis.report import facts, spare
from pab_analysis.report.document import Part, Picture, Table
from pab_analysis.report.latex import latex
from pab_analysis.report.page import html
from pab_analysis.report.records import as_csv, as_json
from pab_analysis.report.tables import DETAILS, SUMMARIES, comparison, side_by_side
from pab_analysis.report.text import markdown, text
from pab_analysis.source import RunLike, asks_spare, find_runs, is_sweep
from pabtool.errors import PabError, suggestion
from pabtool.store.reader import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS: Mapping[str, Callable[[Sequence[Part]], str]] = {
    "text": text,
    "json": as_json,
    "csv": as_csv,
    "markdown": markdown,
    "latex": latex,
    "html": html,
}
TABLES = (*spare.ADDED, *SUMMARIES, *DETAILS, "runs")

_FOR_PROGRAMS = ("json", "csv")
_IN_PRINT = ("text", "markdown", "latex")
_SHOWN_AFTER = {
    "running": "selectors",
    "calibration": "holdout",
    "heatmap": "latest",
    "path": "latest",
    "likelihood": "probes",
}


def render(runs: Iterable[RunLike], format: str = "text", tables: Sequence[str] = ()) -> str:
    """The report on `runs`, or only the `tables` named."""
    return Report(runs, tables).render(format)


class Report:
    """Reads `runs` once, for any number of formats.

    `baseline` is the estimator that the others are compared with. `path` and `repeat` choose
    what the figures of one path and of the latest estimates show.
    """

    def __init__(
        self,
        runs: Iterable[RunLike],
        tables: Sequence[str] = (),
        *,
        baseline: str | None = None,
        path: tuple[str, str] | None = None,
        repeat: int | None = None,
    ) -> None:
        for name in tables:
            if name not in TABLES:
                raise PabError(f"unknown table {name!r}; {suggestion(name, TABLES)}")
        self.runs = find_runs(runs)
        if not self.runs:
            raise PabError("a report needs at least one run folder")
        for run in self.runs:
            _check_choices(run, path, repeat)
        self._wanted, self._path, self._repeat = tuple(tables), path, repeat
        self._builders = {**spare.ADDED, **SUMMARIES, **DETAILS}
        self._builders["comparison"] = partial(comparison, baseline=baseline)
        self._built: dict[tuple[Run, str], Table] = {}

    def render(self, format: str) -> str:
        if format not in FORMATS:
            raise PabError(f"unknown format {format!r}; {suggestion(format, FORMATS)}")
        part = self._excerpt if self._wanted else self._whole
        if format == "text" and is_sweep(self.runs) and not self._wanted:
            # Every table of every point would scroll the comparison off the screen.
            parts = [Part("", {}, facts.sweep_facts(self.runs))]
        else:
            parts = [part(run, format) for run in self.runs if self._wanted != ("runs",)]
        if "runs" in self._wanted or (len(self.runs) > 1 and not self._wanted):
            parts.append(Part("", {"runs": side_by_side(self.runs)}))
        return FORMATS[format](parts)

    @cached_property
    def figures(self) -> Mapping[Run, Mapping[str, "Figure"]]:
        from pab_analysis.figures import all_figures  # matplotlib takes a second to import

        return {run: dict(all_figures(run, self._path, self._repeat)) for run in self.runs}

    def _whole(self, run: Run, format: str) -> Part:
        tables = {name: self._table(run, name) for name in self._usual(run, format)}
        sentences = facts.facts(run)
        if "truth" in run.manifest["validators"] and "accuracy" not in tables:
            sentences.append(facts.why_empty(run, "accuracy"))
        pictures = list(self._pictures(run)) if format == "html" else []
        return Part(facts.title(run), tables, sentences, facts.about(run), pictures)

    def _excerpt(self, run: Run, format: str) -> Part:
        """The tables asked for. In place of an empty one, people get the reason."""
        tables = {name: self._table(run, name) for name in self._wanted if name != "runs"}
        empty = [name for name in tables if tables[name].data.empty and format not in _FOR_PROGRAMS]
        return Part(
            facts.title(run) if len(self.runs) > 1 else "",
            {name: table for name, table in tables.items() if name not in empty},
            [facts.why_empty(run, name) for name in empty],
            facts.about(run),
        )

    def _usual(self, run: Run, format: str) -> list[str]:
        """The tables that have something to say."""

        def filled(name: str) -> bool:
            return not self._table(run, name).data.empty

        # An experiment is about its scores; thousands of final estimates would bury them.
        scored = format in _IN_PRINT and (filled("accuracy") or filled("online"))
        skipped = {"latest": scored, "paper": asks_spare(run) or not filled("online")}
        names = [*spare.ADDED, *SUMMARIES] if asks_spare(run) and filled("accuracy") else SUMMARIES
        return [name for name in names if not skipped.get(name) and filled(name)]

    def _table(self, run: Run, name: str) -> Table:
        if (run, name) not in self._built:
            builders = self._builders | (spare.REPLACED if asks_spare(run) else {})
            self._built[run, name] = builders[name](run)
        return self._built[run, name]

    def _pictures(self, run: Run) -> Iterator[Picture]:
        from pab_analysis.figures import caption, image

        for name, figure in self.figures[run].items():
            yield Picture(_SHOWN_AFTER[name], caption(run, name), image(figure, "svg"))


def _check_choices(run: Run, path: tuple[str, str] | None, repeat: int | None) -> None:
    if path is not None:
        run.latest_topology.index(*path)
    if repeat is not None and repeat not in (repeats := {number for number, _ in run.lengths}):
        raise PabError(f"{run.path} has no repeat {repeat}; its last is {max(repeats, default=0)}")
