import json
import sys
from typing import Annotated, Any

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
            help="Exit 0 if each path shown is safe at RATE Mbit/s, 3 if one is not, "
            "4 if one has no current estimate.",
        ),
    ] = None,
    max_age: MaxAge = None,
    token_file: TokenFile = None,
    as_json: Json = False,
) -> None:
    """Print the latest estimates of a run."""
    from pabtool.query.answers import PathEstimate, Status
    from pabtool.query.mesh import connect
    from pabtool.query.requirement import MET, judge, parse_rate
    from pabtool.query.text import describe_run, format_table
    from pabtool.query.token import load_token

    rate = None if require is None else parse_rate(require)
    token = load_token(token_file) if token_file else None
    mesh = connect(run_or_url, token=token, max_age=max_age)
    if dst is None:
        document = mesh.ask("paths", src=src)
    else:
        document = mesh.ask("path", src=src, dst=dst, rate=rate, history=0)
        document["relay"] = mesh.ask("relay", src=src, dst=dst)["relay"]
    estimates = [PathEstimate(**path) for path in document.get("paths", [document.get("path")])]
    code, reason = (MET, "") if rate is None else judge(estimates, rate)
    if rate is not None:
        document["require"] = {"rate": rate, "met": code == MET, "reason": reason}
    if as_json:
        print(json.dumps(document, indent=2))
    else:
        print(describe_run(Status(**document["status"])))
        print(format_table(estimates) if dst is None else _details(document, rate))
    if code != MET:
        print(f"pabtool: {reason}", file=sys.stderr)
        raise Exit(code)


def _details(document: dict[str, Any], rate: float | None) -> str:
    from pabtool.query.answers import Bottleneck, PathEstimate, Relay
    from pabtool.query.text import format_details

    links, relay = document["bottlenecks"], document["relay"]
    text = format_details(
        PathEstimate(**document["path"]),
        links and [Bottleneck(**link) for link in links],
        relay and Relay(**relay),
    )
    if rate is None:
        return text
    return f"{text}\ncarries     {rate:g} Mbit/s with probability {document['probability']:.2f}"
