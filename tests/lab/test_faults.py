"""Six nodes of which one is down and one behind 1:1 NAT, with control on the probes' network."""

import json
import re
import subprocess
from itertools import permutations

import pytest

from pabtool import Run, connect
from pabtool.deployment.locate import load_deployment
from pabtool.lab import sites
from tests.lab.support import (
    PABTOOL,
    deployed,
    medians,
    pabtool,
    processes_naming,
    wait_until,
)

pytestmark = pytest.mark.lab

USABLE = ("h1", "h2", "h3", "h4", "h5")
PATHS = set(permutations(USABLE, 2))


@pytest.fixture(scope="module")
def lab():
    with deployed(sites(6, cross=False, control="shared", nat=("h2",), down=("h6",))) as lab:
        yield lab


def test_the_dead_node_is_left_out_with_its_reason(lab):
    deployment = load_deployment(lab.inventory)
    assert tuple(deployment.nodes) == USABLE
    assert "refused" in deployment.left_out["h6"]


def test_a_node_behind_nat_sends_and_receives(lab):
    wiring = lab.wiring
    assert load_deployment(lab.inventory).nodes["h2"].address != wiring.access_port("h2").address
    for pair in [("h2", "h5"), ("h3", "h2")]:
        answer = json.loads(pabtool(lab, "probe", *pair, "--set", "budget=20", "--json").stdout)
        assert answer["median"] == pytest.approx(lab.spec.spare(*pair), rel=0.1)


def test_tracking_outlives_a_killed_prober_a_cut_link_and_a_killed_controller(lab, tmp_path):
    folder = tmp_path / "run"
    # The controller sits on r3, so this cut parts h1 and h2 from it as well as from the others.
    spared = set(permutations(["h3", "h5"], 2))

    spare = {pair: lab.spec.spare(*pair) for pair in PATHS}

    def all_right():
        return medians(folder) == pytest.approx(spare, rel=0.15)

    def wait_for(paths, what):
        wait_until(lambda: set(medians(folder)) == paths, what, seconds=90)

    command = [*PABTOOL, "track", "--set", "budget=50", "-o", folder]
    with lab.popen(command, stdout=subprocess.DEVNULL) as controller:
        try:
            wait_until(all_right, "the right estimate of every path")
            settled = connect(folder).status().time

            (pid_file,) = lab.home("h4").glob("*/prober.pid")
            lab.run(["sh", "-c", f"kill -9 {pid_file.read_text().split()[0]}"], check=True)
            lab.set_link("r1", "core", cut=True)
            wait_for(spared, "the lost paths to read unreachable")
            lost = connect(folder).estimate("h1", "h3")
            assert (lost.state, lost.median) == ("unreachable", None) and lost.age > 0

            lab.set_link("r1", "core", cut=False)
            changed = re.findall(r"(h\d) +: ok=\d+ +changed=[1-9]", pabtool(lab, "deploy").stderr)
            assert changed == ["h4"]
            wait_for(PATHS, "the lost paths to come back")
        finally:
            controller.kill()
    wait_until(lambda: not processes_naming(folder), "the controller to die")

    stored = int(Run(folder).table("observations")["seq"].max())
    pabtool(lab, "track", "--resume", "--measurements", stored + 10, "-o", folder)

    run = Run(folder)
    assert set(run.table("observations")["seq"]) == set(range(1, stored + 11))
    assert {"unreachable", "reachable", "resumed"} <= set(run.table("events")["kind"])
    estimates = run.table("estimates").query(f"time >= {settled}").groupby(["src", "dst"])
    for pair in spared:
        history = estimates.get_group(pair)
        assert history["reachable"].all()
        assert history["median"].median() == pytest.approx(spare[pair], rel=0.1)
        assert history["median"].min() > spare[pair] / 2
    assert all_right()


def test_undeploy_leaves_nothing_on_the_nodes(lab):
    pabtool(lab, "undeploy")
    assert not processes_naming(lab.folder / "home")
    assert not [file for file in (lab.folder / "home").rglob("*") if file.is_file()]
