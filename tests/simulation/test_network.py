import numpy as np

from pabtool import Probe, Settings, Topology
from pabtool.records import Failure
from pabtool.simulation.dynamics import Walk
from pabtool.simulation.logistic import LogisticChannel
from pabtool.simulation.network import SimulatedNetwork

TOPOLOGY = Topology.of((f"s{i}", "d", [str(i)]) for i in range(20))


class FailsOnPathOne(LogisticChannel):
    def send(self, probe, levels, rng):
        return Failure("void", "no window") if probe.path == 1 else super().send(probe, levels, rng)


def truth_after(paths):
    walk = Walk(20, np.random.default_rng(0), drift=1, jump_probability=0)
    channel = FailsOnPathOne(TOPOLOGY, Settings(), alpha=-0.27, run_length=1)
    network = SimulatedNetwork(TOPOLOGY, Settings(), walk, channel, np.random.default_rng(0))
    network.measure_many([Probe(path, 1, 100) for path in paths])
    return network.truth().tolist()


def test_failed_probes_do_not_move_the_truth():
    assert truth_after([0, 1, 1, 0]) == truth_after([0, 0]) != truth_after([0])
