import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pabtool.cli.options import Json
from pabtool.service.options import MaxAge, TokenFile


def command(
    run_or_url: Annotated[str, Argument(help="A run folder, or the URL of its service.")],
    src: Annotated[str | None, Argument(help="Only paths from this host.")] = None,
    dst: Annotated[str | None, Argument(help="One path, with its bottleneck and relay.")] = None,
    require: Annotated[
        str | None,
        Option(
            metavar="RATE",
            help="Exit 0 only if each path shown is safe at RATE: Mbit/s, or as 500k or 1.5G.",
        ),
    ] = None,
    max_age: MaxAge = None,
    token_file: TokenFile = None,
    as_json: Json = False,
    duration: Annotated[
        str | None,
        Option(
            "--for",
            metavar="SECONDS",
            help="With --require: a flow that long must have been verified, too.",
        ),
    ] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Also list changes of rate, and one path's history, from a time ago (2h) "
            "or a date (2026-01-31T09:30).",
        ),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Where that history ends. [default: now]")
    ] = None,
    ca_file: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Trust this certificate or authority for https. "
            "[default: $PABTOOL_CA_FILE, else the system's]",
        ),
    ] = None,
) -> None:
    """Print the latest estimates of a run.

    Exit status 3: a path's safe rate is below the required one. Exit status 4: that cannot be
    told, because a path has no current estimate or has not held a flow that long.
    """
    from pabtool.errors import PabError
    from pabtool.query.answers import PathEstimate, Status
    from pabtool.query.documents import format_document
    from pabtool.query.mesh import connect
    from pabtool.query.moments import span
    from pabtool.query.remarks import footnotes
    from pabtool.query.requirement import MET, judge, parse_rate, parse_seconds
    from pabtool.query.token import load_token

    if duration is not None and require is None:
        raise PabError("--for needs the rate of the flow: give that with --require RATE")
    rate = None if require is None else parse_rate(require)
    seconds = None if duration is None else parse_seconds(duration)
    token = load_token(token_file) if token_file else None
    mesh = connect(run_or_url, token=token, max_age=max_age, ca_file=ca_file)
    past = span(since, until) if since is not None or until is not None else {}
    if dst is None:
        document = mesh.ask("paths", src=src)
        if rate is not None and document.get("next") is not None:
            raise PabError(f"{document['total']:,} paths are too many for --require; name a source")
        if past:
            document["events"] = mesh.ask("events", src=src, **past)["events"]
    else:
        document = mesh.ask("path", src=src, dst=dst, rate=rate, **(past or {"history": 0}))
        document["relay"] = mesh.ask("relay", src=src, dst=dst)["relay"]
    estimates = [PathEstimate.from_json(p) for p in document.get("paths", [document.get("path")])]
    code, reason = (MET, "") if rate is None else judge(estimates, rate, seconds)
    if rate is not None:
        verdict = {"rate": rate, "seconds": seconds, "met": code == MET, "reason": reason}
        document["require"] = verdict
    if as_json:
        print(json.dumps(document, indent=2))
    else:
        print(format_document(document))
        if dst is None and rate is None:
            for line in footnotes(estimates, Status.from_json(document["status"])):
                print(line, file=sys.stderr)
    if code != MET:
        print(f"pabtool: {reason}", file=sys.stderr)
        raise Exit(code)
