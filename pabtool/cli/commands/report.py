"""`pabtool report`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pabtool.cli.options import Json


def command(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="Run folders, or the folder of a sweep.")
    ],
    formats: Annotated[
        str | None,
        Option(
            "--format",
            "-f",
            metavar="NAME,...",
            help="text, json, csv, markdown, latex or html. [default: as -o ends, else text]",
        ),
    ] = None,
    output: Annotated[
        str | None,
        Option(
            "-o", "--output", metavar="FILE", help="With several formats, each gets its suffix."
        ),
    ] = None,
    tables: Annotated[
        str | None,
        Option("--table", metavar="NAME,...", help="Only these tables, such as online,paper."),
    ] = None,
    baseline: Annotated[
        str | None,
        Option(metavar="NAME", help="Estimator to compare the others with. [default: the first]"),
    ] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure as a file here.")
    ] = None,
    figure_format: Annotated[str, Option(metavar="NAME,...", help="pdf, png or svg.")] = "pdf",
    path: Annotated[
        tuple[str, str] | None,
        Option(metavar="SRC DST", help="The path to plot over time. [default: the most probed]"),
    ] = None,
    repeat: Annotated[
        int | None,
        Option(min=0, help="The repeat, from 0, to draw. [default: the last]"),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    json: Json = False,
) -> None:
    """Make tables and figures from runs.

    With the truth validator, a run has the tables accuracy, selectors, verdicts (right and safe)
    and missed_paths. With test-train, it has online, paper, untested and failing_paths, and with
    holdout, holdout. Any run has latest, probes and events; several estimators give comparison,
    and several runs give runs. Only --table gives accuracy_by_repeat, online_by_repeat,
    holdout_by_repeat, running and calibration.

    The figures, which HTML includes, are heatmap, path, running, likelihood and calibration.
    """
    from pab_analysis.report import Report
    from pab_analysis.report.files import figure_files, names, report_files, save

    targets = report_files(names(formats) + (["json"] if json else []), output)
    report = Report(runs, names(tables), baseline=baseline, path=path, repeat=repeat)
    contents = {file: report.render(name).encode() for file, name in targets.items()}
    printed = contents.pop(None, b"")
    files = {file: content for file, content in contents.items() if file}
    if figures is not None:
        files |= figure_files(report, figures, names(figure_format))
    save(files, force)
    for file in files:
        print(f"Wrote {file}", file=sys.stderr)
    sys.stdout.buffer.write(printed)
