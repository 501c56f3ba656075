"""Another tool's log as a run folder, so that a replay has one kind of source."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pabtool.errors import PabError
from pabtool.records import Probe
from pabtool.settings import Settings
from pabtool.store.logs import ForeignLog
from pabtool.store.manifest import is_run
from pabtool.store.reader import Run
from pabtool.store.writer import SCRATCH_PREFIX, RunWriter
from pabtool.topology.model import Topology
from pabtool.tracking.recorder import Recorder


def spare_rate_refusal(source: object) -> str:
    return (
        f"{source} holds the paper's probes, which cannot tell the spare rate; "
        "give epsilon and max_rate as numbers, or leave them unset"
    )


@contextmanager
def as_run(log: Path, topology: Topology | None, settings: Settings, near: Path) -> Iterator[Run]:
    """A run folder as it is, or a foreign log read once into a scratch one in `near`."""
    if is_run(log):
        if topology is not None:
            raise PabError(f"{log} has its own topology; drop --topology")
        yield Run(log)
        return
    if settings.question == "spare":
        raise PabError(spare_rate_refusal(log))
    foreign = ForeignLog(log, topology)
    with TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=near) as scratch:
        manifest = {
            "imported_from": str(log),
            "notes": foreign.caveats(settings),
            "settings": settings.model_dump(),
        }
        with RunWriter.create(Path(scratch), foreign.topology, manifest) as writer:
            for repeat, name in foreign.logs():
                recorder = Recorder(writer, foreign.topology, repeat, name)
                for m in foreign.measurements(settings, repeat, name):
                    low, high = m.rate_in.min(), m.rate_in.max()
                    probe = Probe(m.path, low, high, m.packets, m.size, m.kind)
                    recorder.probe(probe, m, m.seq, m.time)
                    recorder.observations(m)
        yield Run(scratch)
