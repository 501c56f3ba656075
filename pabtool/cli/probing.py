"""What `pabtool probe` does on the deployed probers."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from pabtool.cli.view import say, stopping
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.probing.live import LiveNetwork
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.asking import ask, echo_first, for_one_answer, sustain
from pabtool.tracking.loop import FIRST_PATIENCE_SECONDS, Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run

USUAL_MEASUREMENTS = 15


def probe_path(
    inventory: Path | None,
    ends: tuple[str, str],
    plan: Plan,
    count: int | None,
    output: Path | None,
    seconds: float | None = None,
) -> tuple[Snapshot, int]:
    """Measure one path, and check the answer with a flow of `seconds` if they are given.

    Without a `count` of measurements, a spare rate is probed until its interval is tight. Returns
    the last state, and the path's position.
    """
    spare = plan.settings.question == "spare"
    if seconds is not None and not spare:
        raise PabError("--sustain needs epsilon=auto; leave out what needs a number for it")
    if spare:
        plan = replace(plan, settings=for_one_answer(plan.settings))
    with stopping() as stop, LiveNetwork(load_deployment(inventory), plan.settings) as network:
        path = network.topology.index(*ends)
        about = {"command": "probe", "measurements": count or USUAL_MEASUREMENTS}
        with (
            create_run(output, plan, network.topology, **about) if output else nullcontext() as sink
        ):
            tracker = Tracker(network, plan, sink)
            tracker.stop, tracker.excluded = stop, np.arange(len(network.topology.paths)) != path
            tracker.patience = FIRST_PATIENCE_SECONDS
            echo_first(tracker, path)
            if spare and count is None:
                ask(tracker, path)
            else:
                tracker.run(count or USUAL_MEASUREMENTS)
            if seconds is not None and tracker.seq and not sustain(tracker, path, seconds):
                say(f"No flow at the safe rate was seen to hold for {seconds:g} s.")
            tracker.finish()
            if not tracker.seq:
                raise PabError("stopped before the first measurement")
            return tracker.snapshot(running=False), path
