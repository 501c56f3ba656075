"""The samplers that probe across a path's interval: width and round-robin."""

import numpy as np
import pytest

from pabtool import Context, Estimator, Options, Settings, Topology
from pabtool.plugin.registry import Registry

REGISTRY = Registry()


class Flat(Estimator):
    """Path p is equally likely to be any of `widths[p]` rates from 11 on."""

    def update(self, measurement):
        raise NotImplementedError

    def beliefs(self, paths, time):
        widths = self.widths[paths, None]
        return ((self.rates > 10) & (self.rates <= 10 + widths)) / widths


def probes(name, widths, allowed, **settings):
    topology = Topology.of((f"s{i}", "d", [str(i)]) for i in range(len(widths)))
    sampler = REGISTRY.sampler(name, topology, Settings(**settings))
    estimator = Flat(Context(topology, sampler.settings, sampler.rates, None, Options()))
    estimator.widths = np.array(widths)
    return [sampler.choose(estimator, np.array(mask, bool), 0.0) for mask in allowed]


@pytest.mark.parametrize("copies", [1, 10])
def test_width_draws_allowed_paths_in_proportion_to_their_intervals(copies):
    chosen = probes("width", [1, 4, 15, 19] * copies, [[1, 1, 1, 0] * copies] * 1500)
    shares = np.bincount([probe.path % 4 for probe in chosen], minlength=4) / 1500
    assert shares == pytest.approx([0.05, 0.2, 0.75, 0], abs=0.03)
    assert shares[0] > 0
    assert shares[3] == 0


def test_round_robin_makes_up_a_missed_turn():
    allowed = [[1, 1, 1], [1, 0, 1], *[[1, 1, 1]] * 4]
    assert [probe.path for probe in probes("round-robin", [5] * 3, allowed)] == [0, 2, 1, 0, 2, 1]


@pytest.mark.parametrize("name", ["width", "round-robin"])
@pytest.mark.parametrize(("mode", "rates"), [("chirp", (11, 19)), ("train", (15, 15))])
def test_a_chirp_spans_the_interval_and_a_train_is_at_the_median(name, mode, rates):
    [probe] = probes(name, [9], [[1]], mode=mode, chirp_packets=40, packet_size=500)
    assert (probe.kind, (probe.low, probe.high), probe.packets, probe.size) == (
        mode,
        rates,
        40,
        500,
    )
