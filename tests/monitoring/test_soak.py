"""Each kind of fault once. `make bench NAME=soak` does a hundred."""

import pytest

from pabtool import Run
from pabtool.store.timeline import path_history
from pabtool.tracking.batch import replay
from pabtool.tracking.plan import Plan
from tests.monitoring.soaking import soaking


@pytest.mark.lab
def test_the_monitor_outlasts_every_fault_and_follows_the_deployment(tmp_path):
    with soaking(tmp_path) as soak:
        monitor, ends = soak.monitor, Run(soak.run).manifest["certificates_end"]
        soak.round(["fill_disk", "kill_prober", "cut_link", "block_pair"])
        soak.round(["swap_host_and_renew"])
        assert soak.monitor is monitor
        assert Run(soak.run).manifest["certificates_end"] > ends
        soak.round(["step_clock", "kill_controller"])
        soak.monitor.terminate()
        assert soak.monitor.wait() == 0

        run = Run(soak.run)
        kinds = {"storing_paused", "storing_resumed", "membership", "deployment", "resumed"}
        assert kinds <= set(run.table("events").kind)
        assert run.table("observations").time.is_monotonic_increasing
        assert len(path_history(run, "h1", "h2"))
        again = replay(run.path, Plan(run.settings), tmp_path / "again")
        assert again.table("observations").equals(run.table("observations"))
        assert {"h1", "h4"} <= set(again.table("estimates").src)
