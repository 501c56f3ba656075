"""track, probe and experiment with real probers on loopback."""

import json
import os
import pty
import signal
import subprocess
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import pandas as pd
import pytest

from pabtool import Run
from tests.cli.running import COMMAND, pabtool, wait_for
from tests.probing.mesh import loopback_mesh

FAST = ("--set", "budget=50")


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    with loopback_mesh(tmp_path_factory.mktemp("mesh"), 3) as mesh:
        yield mesh.deployment.state_dir


@contextmanager
def tracking(state, run, *words, stderr=subprocess.PIPE, **options):
    command = [*COMMAND, "track", "-i", state, "-o", run, *FAST, *words]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=stderr, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def stored(run):
    return max(Run(run).lengths.values(), default=0) if (run / "manifest.json").exists() else 0


def test_loopback_reads_at_least_and_replays_exactly(state, tmp_path):
    run, again = tmp_path / "run", tmp_path / "again"
    words = ("-e", "bp-grid,bp-pf", "--seed", 5, "--set", "max_rate=50", *FAST)
    done = pabtool("track", "-i", state, "-o", run, "-n", 60, "--json", *words)
    paths = json.loads(done.stdout)["paths"]
    assert len(paths) == 6
    assert all(path["at_least"] and path["median"] is None for path in paths)
    assert pd.read_parquet(run / "packets").seq.nunique() == 60

    pabtool("replay", run, "-o", again, "-j", 1)
    live, replayed = (
        pd.read_parquet(folder / "estimates").sort_values("estimator", kind="stable")
        for folder in (run, again)
    )
    assert live.reset_index(drop=True).equals(replayed.reset_index(drop=True))
    assert "never overwritten" in pabtool("track", "-i", state, "-o", run, code=1).stderr


def test_a_terminal_gets_a_live_table_and_ctrl_c_ends_the_run_cleanly(state, tmp_path):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    with tracking(state, tmp_path / "run", stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while "▶".encode() not in shown and "●".encode() not in shown:
            shown += os.read(screen, 65536)
        process.send_signal(signal.SIGINT)
        assert "a    b" in process.communicate()[0]
        assert process.returncode == 0
    os.close(screen)
    assert b"MB sent" in shown
    progress = Run(tmp_path / "run").snapshot().progress
    assert not progress.running
    assert progress.seq == stored(tmp_path / "run") > 0


def test_a_killed_run_is_readable_and_resumes_while_serving(state, tmp_path):
    run = tmp_path / "run"
    with tracking(state, run) as process:
        wait_for(lambda: stored(run) > 10, process)
    before = pd.read_parquet(run / "observations")

    with tracking(state, run, "--resume", "--serve", "127.0.0.1:0") as process:
        url = next(line for line in process.stderr if line.startswith("Serving on")).split()[-1]
        with build_opener(ProxyHandler({})).open(url.rstrip("/") + "/metrics") as reply:
            assert b"pab" in reply.read()
        wait_for(lambda: stored(run) > before.seq.max() + 10, process)
        process.terminate()
        assert process.wait() == 0
    after = pd.read_parquet(run / "observations")
    assert after.head(len(before)).equals(before)
    assert after.seq.unique().tolist() == list(range(1, stored(run) + 1))


def test_probe_gives_one_answer_and_leaves_no_files(state, tmp_path):
    done = pabtool("probe", "a", "b", "-i", state, "--set", "max_rate=50", *FAST, cwd=tmp_path)
    assert done.stdout.startswith("a -> b: at least")
    assert not list(tmp_path.iterdir())
    assert "unknown host 'z'" in pabtool("probe", "a", "z", "-i", state, code=1).stderr


def test_experiment_repeats_and_prints_the_online_table(state, tmp_path):
    words = ("--repeats", 2, "--measurements", 10, "--set", "budget=200", "-e", "bp-pf")
    done = pabtool("experiment", "-i", state, "-o", tmp_path / "run", *words)
    assert "Pr(z=1)" in done.stdout
    assert "repeat 2/2" in done.stderr
    assert set(pd.read_parquet(tmp_path / "run" / "trials").repeat) == {0, 1}
