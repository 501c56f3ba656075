"""What `pabtool probe` does on the deployed probers."""

from contextlib import nullcontext
from pathlib import Path

from pabtool.cli.view import stopping
from pabtool.deployment.locate import load_deployment
from pabtool.errors import PabError
from pabtool.probing.live import LiveNetwork
from pabtool.store.snapshot import Snapshot
from pabtool.tracking.loop import FIRST_PATIENCE_SECONDS, Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run


def probe_path(
    inventory: Path | None, ends: tuple[str, str], plan: Plan, count: int, output: Path | None
) -> tuple[Snapshot, int]:
    """Take `count` measurements of one path. Returns the last state, and the path's position."""
    with stopping() as stop, LiveNetwork(load_deployment(inventory), plan.settings) as network:
        path = network.topology.index(*ends)
        about = {"command": "probe", "measurements": count}
        with (
            create_run(output, plan, network.topology, **about) if output else nullcontext() as sink
        ):
            tracker = Tracker(network, plan, sink)
            tracker.stop, tracker.excluded = stop, tracker.panel.paths != path
            tracker.patience = FIRST_PATIENCE_SECONDS
            tracker.run(count)
            tracker.finish()
            if not tracker.seq:
                raise PabError("stopped before the first measurement")
            return tracker.snapshot(running=False), path
