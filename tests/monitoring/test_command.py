"""`pabtool monitor` with real probers on loopback."""

import signal
import subprocess
from itertools import dropwhile, islice

from pabtool import Run
from tests.cli.running import COMMAND, pabtool, wait_for
from tests.probing.mesh import loopback_mesh


def test_it_starts_with_every_host_down_and_refuses_a_second_monitor(tmp_path):
    run = tmp_path / "run"
    with loopback_mesh(tmp_path, 2) as mesh:
        mesh.kill("a", "b")
        words = ["monitor", "-i", mesh.deployment.state_dir, "-o", run, "--serve"]
        with subprocess.Popen([*COMMAND, *words, ":0"], stderr=subprocess.PIPE, text=True) as first:
            try:
                lines = dropwhile(lambda line: not line.startswith("Writing"), first.stderr)
                start, growth, serving = islice(lines, 3)
                assert start == f"Writing {run}, with 2 hosts.\n"
                assert "a day" in growth
                assert "Nothing is deleted" in growth
                same_port = serving.rsplit(":", 1)[1].strip()
                assert "another pabtool is writing" in pabtool(*words, same_port, code=1).stderr
                wait_for(lambda: Run(run).last_row("events"), first)
                mesh.start("a", "b")
                wait_for(lambda: Run(run).last_row("observations"), first)
                first.send_signal(signal.SIGTERM)
                assert first.wait() == 0
            finally:
                first.kill()
    assert not Run(run).snapshot().progress.running
