"""Runs jobs in this process, on the local cores, or on a Dask cluster.

Whichever it is, a run receives the same rows in the same order.
"""

import multiprocessing
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

from pabtool.errors import PabError
from pabtool.store.manifest import MANIFEST_FILE, TOPOLOGY_FILE
from pabtool.store.writer import SCRATCH_PREFIX, RunWriter
from pabtool.tracking.jobs import Job

MAX_SHIPPED_BYTES = 2**30
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60

Packed = dict[str, bytes]
"""A folder's files by relative name."""
Deliver = Callable[[int, RunWriter], None]
"""Puts the rows of the job with that position into a run. Called once for each, in order."""


@dataclass(frozen=True)
class Workers:
    """`processes` on this machine (None: one a core), or the Dask scheduler at `scheduler`.

    `progress` takes the number of jobs done, which may be fractional, and of jobs in all.
    """

    processes: int | None = 1
    scheduler: str | None = None
    progress: Callable[[float, int], None] = lambda done, total: None

    @contextmanager
    def start(self, jobs: Sequence[Job], source: Path | None, near: Path) -> Iterator[Deliver]:
        """`source` is the run folder that the jobs read; scratch files go into `near`."""
        processes = min(self.processes or _cores(), len(jobs))
        if self.scheduler is None and processes == 1:

            def run_here(position: int, writer: RunWriter) -> None:
                jobs[position].run(writer, source, lambda x: self.progress(position + x, len(jobs)))

            yield run_here
            return
        with TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=near) as scratch:
            folders = [Path(scratch, str(position)) for position in range(len(jobs))]
            if self.scheduler is None:
                running = _on_cores(jobs, source, folders, processes)
            else:
                running = _on_cluster(jobs, source, folders, self.scheduler)
            with running as wait:

                def collect(position: int, writer: RunWriter) -> None:
                    wait(position)
                    writer.absorb(folders[position])
                    shutil.rmtree(folders[position])
                    self.progress(position + 1, len(jobs))

                yield collect


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_into(folder: Path, job: Job, source: Path | None) -> None:
    folder.mkdir()
    with RunWriter(folder) as writer:
        job.run(writer, source, lambda share: None)


@contextmanager
def _on_cores(
    jobs: Sequence[Job], source: Path | None, folders: Sequence[Path], processes: int
) -> Iterator[Callable[[int], None]]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, _follow_parent, (lifeline,))
    try:
        futures = [
            pool.submit(_run_into, *pair, source) for pair in zip(folders, jobs, strict=True)
        ]
        yield lambda position: futures[position].result()
        pool.shutdown()
    except BrokenProcessPool:
        raise PabError("a worker process died; if memory ran out, lower --jobs") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _follow_parent(lifeline: Connection) -> None:
    """End this worker as soon as the parent lets go of the pipe, by choice or by dying."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _on_cluster(
    jobs: Sequence[Job], source: Path | None, folders: Sequence[Path], address: str
) -> Iterator[Callable[[int], None]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise PabError("--scheduler needs Dask: install pabtool's `cluster` extra") from None
    packed = None if source is None else _pack_source(source)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PabError(f"no Dask scheduler at {address} ({error}); check the address") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise PabError(f"{address} has no workers; start some with `dask worker`") from None
        shipped = None if packed is None else client.scatter([packed], hash=False)[0]
        futures = [client.submit(_run_packed, job, shipped, pure=False) for job in jobs]

        def wait(position: int) -> None:
            try:
                _unpack(futures[position].result(), folders[position])
            except (KilledWorker, ImportError) as error:
                raise PabError(
                    f"a worker of {address} failed ({error}); each needs this version of pabtool "
                    "and its plugins, and memory for one repeat"
                ) from None
            futures[position].release()

        yield wait


def _pack_source(folder: Path) -> Packed:
    files = [folder / MANIFEST_FILE, folder / TOPOLOGY_FILE]
    for table in ("observations", "packets", "probes", "truth", "events"):
        files += (folder / table).glob("*.parquet")
    if sum(file.stat().st_size for file in files) > MAX_SHIPPED_BYTES:
        raise PabError("the log is over 1 GiB, too much to send to workers; drop --scheduler")
    return _pack(folder, files)


def _pack(folder: Path, files: Sequence[Path]) -> Packed:
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}


def _unpack(packed: Packed, folder: Path) -> None:
    for name, content in packed.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _run_packed(job: Job, packed: Packed | None) -> Packed:
    """On a worker, which shares no file with the controller."""
    with TemporaryDirectory(prefix="pabtool-") as scratch:
        source, output = Path(scratch, "source"), Path(scratch, "output")
        _unpack(packed or {}, source)
        _run_into(output, job, source if packed else None)
        return _pack(output, [file for file in output.rglob("*") if file.is_file()])
