import numpy as np
import pytest

from pabtool import Run
from pabtool.simulation.scenarios import load_scenario
from pabtool.tracking.batch import simulate
from pabtool.tracking.plan import Plan
from tests.analysis.runs import full_mesh, new_run, write_estimates

AWKWARD_HOSTS = [
    "=1+1",
    "<script>alert(1)</script>",
    r"$\nosuch$_&%#{~^",
    "[red]a|b*\x1b[2J",
    "東京-" + "long." * 20 + "example",
]


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    plan = Plan(estimators=("bp-pf", "bb"), validators=("truth", "holdout", "test-train"), seed=1)
    scenario = load_scenario("paper", full_mesh("abc"))
    return simulate(scenario, plan, tmp_path_factory.mktemp("simulated"), 2, 45)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A tracked mesh with hostile names, in which one path is down and one reads "at least"."""
    folder, path = tmp_path_factory.mktemp("awkward"), np.arange(20)
    with new_run(folder, AWKWARD_HOSTS, command="track") as writer:
        for seq in (10, 20, 30, 40):
            down, bound = (path == 0) & (seq > 20), (path == 1) | (path == 0) & (seq == 10)
            write_estimates(
                writer, AWKWARD_HOSTS, seq, 10.0 + path, reachable=~down, at_least=bound
            )
        event = {"repeat": 0, "kind": "node_down", "host": AWKWARD_HOSTS[1]}
        writer.write("events", event | {"reason": ["timed out", "refused\nagain"]})
    return Run(folder)
