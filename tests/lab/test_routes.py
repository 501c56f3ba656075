"""A ring with one throttled link, reached over IPv6 and only through a bastion."""

import pytest

from pabtool import Run, Settings, connect
from pabtool.deployment.locate import load_deployment
from pabtool.lab import ring
from pabtool.lab.wiring import Wiring
from pabtool.topology.files import load_topology
from pabtool.tracking.loop import Tracker
from pabtool.tracking.plan import Plan
from pabtool.tracking.runs import create_run
from tests.lab.support import deployed, network_of, pabtool, sharing, wait_until

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with deployed(ring(4, ipv6=True, control="bastion").with_link("r1", "r2", rate=10)) as lab:
        yield lab


@pytest.fixture(scope="module")
def mesh(lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring") / "run"
    pabtool(lab, "track", "--duration", 3, "--set", "budget=50", "-o", folder)
    return connect(folder)


def test_control_goes_through_the_bastion_and_probes_over_ipv6(lab):
    deployment = load_deployment(lab.inventory)
    assert all(node.ssh and ":" in node.address for node in deployment.nodes.values())
    assert sharing(load_topology(deployment.topology_file)) == lab.wiring.sharing()
    assert "12 of 12 paths" in pabtool(lab, "status").stdout


def test_the_bottleneck_answer_names_the_throttled_link(lab, mesh):
    assert lab.wiring.ports["r2", "r1"].address in mesh.bottleneck("h1", "h2").members
    assert mesh.estimate("h1", "h2").median == pytest.approx(10, rel=0.1)


def test_the_relay_answer_goes_round_the_throttled_link(lab, mesh):
    relay = mesh.relay("h1", "h2")
    legs = lab.wiring.route("h1", relay.via) + lab.wiring.route(relay.via, "h2")
    assert ("r1", "r2") not in legs
    assert relay.better
    assert relay.safe_rate > 2 * relay.direct


def test_a_route_change_is_recorded_and_keeps_what_is_known_of_other_links(lab, tmp_path):
    plan = Plan(Settings(budget=100, retrace_every=1))

    def track():
        with (
            network_of(lab, plan.settings) as network,
            create_run(tmp_path / "run", plan, network.topology) as writer,
        ):
            tracker = Tracker(network, plan, writer)
            tracker.run(120)
            # Beliefs also widen with time, so both are read for the same moment.
            last = tracker.time
            before = tracker.panel.estimate("bp-grid", last)
            # Until it is traced, a probe on a new route would be credited to the old links.
            tracker.excluded[:] = True
            lab.set_link("r1", "r2", cost=9)
            wait_until(
                lambda: tracker.run(duration=0.5) or sharing(tracker.topology) == wanted,
                "the new routes",
            )
            at_change = tracker.panel.estimate("bp-grid", last)
            tracker.excluded[:] = False
            tracker.run(tracker.seq + 80)
            tracker.finish()
            return tracker.topology, before, at_change, tracker.estimate()

    wanted = Wiring(lab.spec.with_link("r1", "r2", cost=9)).sharing()
    try:
        topology, before, at_change, after = lab.call(track)
    finally:
        lab.set_link("r1", "r2", cost=1)

    kept, moved = topology.index("h3", "h4"), topology.index("h1", "h2")
    assert at_change.median[kept] == pytest.approx(before.median[kept], abs=3)
    widths = [found.upper[kept] - found.lower[kept] for found in (before, at_change)]
    assert widths[1] < min(widths[0] + 5, 45)  # A fresh start has about 80.
    assert before.median[moved] < 20 and after.median[moved] == pytest.approx(45, abs=10)
    assert Run(tmp_path / "run").latest_topology.to_json() == topology.to_json()
