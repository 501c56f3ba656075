"""`pabtool fit`."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pabtool.cli import options
from pabtool.errors import PabError
from pabtool.textio.decoding import check_beginning

if TYPE_CHECKING:
    from pabtool.inference.fit import Fit
    from pabtool.records import Measurement
    from pabtool.settings import Settings
    from pabtool.topology.model import Topology

Logs = Callable[[], Iterator[Iterator["Measurement"]]]

# The check for PABs that moved reads so many measurements, and speaks up at this ratio of slopes.
_SAMPLE = 500
_STEEPER = 1.5


def command(
    source: Annotated[
        Path, Argument(metavar="RUN_OR_LOG", help="A run folder, or a CSV or Parquet log.")
    ],
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE.toml", help="Write α as settings.")
    ] = None,
    span: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="Fit new PABs every N measurements. [default: one for each path and repeat]",
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace FILE.toml if it exists.")] = False,
    config: options.Config = None,
    assignments: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Learn the likelihood's slope α from a log, jointly with the paths' PABs."""
    check_beginning(source, config)

    from pabtool.files import write_atomically
    from pabtool.inference.fit import fit_likelihood

    if output is not None and output.exists():
        if not output.is_file() or (source.exists() and output.samefile(source)):
            raise PabError(f"{output} is not a settings file; choose another name")
        if not force:
            raise PabError(f"{output} exists; choose another name, or add --force to replace it")
    topology, settings, logs = _open(source, config, assignments or [])
    fit = fit_likelihood(logs(), len(topology.paths), settings.offset, span)
    if span is None:
        _warn_of_drift(fit, logs)
    text = f"# Fitted to {fit.windows} windows, with a mean squared error of {fit.mse:.3f}.\n"
    text += f"alpha = {fit.alpha:.4g}\n"
    if output is not None:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(output, text)
        print(f"Wrote {output}; give it to --config.", file=sys.stderr)
    print(_as_json(fit, topology) if as_json else text.rstrip())


def _open(
    source: Path, config: Path | None, assignments: list[str]
) -> tuple["Topology", "Settings", Logs]:
    from pabtool.config import load_settings
    from pabtool.store.logs import ForeignLog
    from pabtool.store.reader import Run

    if not (source / "manifest.json").exists():
        settings, log = load_settings(config, assignments), ForeignLog(source)
        for note in log.caveats(settings):
            print(f"note: {note}", file=sys.stderr)
        return log.topology, settings, lambda: (log.measurements(settings, *k) for k in log.logs())
    run = Run(source)
    settings = load_settings(config, assignments, run.settings.model_dump())
    if (settings.epsilon, settings.window) != (run.settings.epsilon, run.settings.window):
        raise PabError(
            f"the outcomes in {source} are for its own epsilon and window; "
            "`pabtool replay` it with the new ones, and fit the result"
        )
    return run.topology, settings, lambda: (run.measurements(*log) for log in run.logs())


def _warn_of_drift(fit: "Fit", logs: Logs) -> None:
    from pabtool.inference.fit import fit_likelihood

    sample = list(islice(chain.from_iterable(logs()), _SAMPLE))
    # Single trains have no slope of their own, and then there is nothing to compare.
    with suppress(PabError):
        within = fit_likelihood([sample], len(fit.pab), span=1).alpha
        if within / fit.alpha > _STEEPER:
            print(
                f"note: within single chirps the slope is {within:.2g}. Either their windows are "
                "correlated, or the PABs moved and flattened the fit: then try --span 10.",
                file=sys.stderr,
            )


def _as_json(fit: "Fit", topology: "Topology") -> str:
    paths = [
        {"src": route.src, "dst": route.dst, "pab": None if math.isnan(pab) else pab}
        for route, pab in zip(topology.paths, fit.pab.tolist(), strict=True)
    ]
    figures = {name: getattr(fit, name) for name in ("alpha", "offset", "mse", "windows")}
    return json.dumps(figures | {"paths": paths})
