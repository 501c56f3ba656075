from typing import Annotated

from typer import Option

from pabtool.cli import options
from pabtool.service.address import DEFAULT_ADDRESS
from pabtool.service.options import TlsCert, TlsKey, TokenFile


def command(
    inventory: options.Inventory = None,
    output: options.Output = None,
    measurements: Annotated[
        int | None, Option("-n", "--measurements", min=1, help="Stop when the run has this many.")
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="SECONDS", min=0.001, help="Stop after this long.")
    ] = None,
    resume: options.Resume = False,
    serve: Annotated[
        str | None,
        Option(metavar="[HOST:PORT]", help=f"Serve the live page; alone, on {DEFAULT_ADDRESS}."),
    ] = None,
    token_file: TokenFile = None,
    estimators: options.Estimators = None,
    validators: options.Validators = None,
    seed: options.Seed = None,
    config: options.Config = None,
    assignments: options.Set = None,
    plugin_files: options.PluginFiles = None,
    as_json: options.Json = False,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Track every path between the deployed probers, until Ctrl-C.

    Of several estimators, the first steers the probes and the others shadow it.
    """
    from pabtool.cli.live import LiveRun
    from pabtool.cli.planning import Choices
    from pabtool.cli.results import print_estimates
    from pabtool.query.token import load_token
    from pabtool.service.tls import load_tls

    live = LiveRun(
        "track",
        inventory,
        output,
        resume,
        measurements=measurements,
        duration=duration,
        serve=serve,
        token=None if serve is None else load_token(token_file),
        tls=load_tls(tls_cert, tls_key),
    )
    run, _ = live.start(
        Choices(estimators, validators, seed, config, assignments, plugin_files), {}
    )
    print_estimates(run, as_json)
