"""What the tracking loop and the links rely on in a sampler for the spare rate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pytest

from pabtool.arrays import Bools
from pabtool.plugin.base import Sampler
from pabtool.plugin.registry import Registry
from pabtool.records import Failure, Probe
from pabtool.testing.base import PluginContract
from pabtool.testing.spare import SpareMesh, idle_network
from pabtool.tracking.plan import DEFAULT_ESTIMATOR

_NAP_SECONDS = 0.25


class _Run:
    """The sampler steers the default estimator, one probe at a time. One in seven is void."""

    def __init__(self, sampler: Sampler, start: float = 0.0) -> None:
        self.sampler, topology, settings = sampler, sampler.topology, sampler.settings
        self.estimator = Registry().estimator(DEFAULT_ESTIMATOR, topology, settings)
        self.network = idle_network(topology, settings)
        self.network.sleep(start)
        self.sent: list[tuple[float, Probe]] = []

    def until(self, end: float, only: list[int] | None = None) -> "_Run":
        paths = np.arange(len(self.sampler.topology.paths))
        allowed = np.isin(paths, paths if only is None else only)
        while (now := self.network.now()) < end:
            if (probe := self.sampler.choose(self.estimator, allowed.copy(), now)) is None:
                self.network.sleep(_NAP_SECONDS)
                continue
            _check_probe(probe, allowed)
            self.sent.append((now, probe))
            result = self.network.measure(probe)
            if len(self.sent) % 7 == 0:
                result = Failure("void", "the sender stalled", bytes=result.bytes)
            if isinstance(result, Failure):
                self.sampler.failed(probe, result)
            else:
                self.estimator.update(result := replace(result, seq=len(self.sent)))
                self.sampler.observe(result)
        return self

    @property
    def paths(self) -> set[int]:
        return {probe.path for _, probe in self.sent}


def _check_probe(probe: Probe, allowed: Bools) -> None:
    assert allowed[probe.path], "the path is not allowed"
    assert 0 < probe.low <= probe.high < np.inf
    assert probe.kind in ("primed", "sustained")
    assert 0 <= probe.lead <= probe.packets and probe.packets >= 2
    assert probe.packets % probe.batch == probe.lead % probe.batch == 0, "send whole batches"


class SpareSamplerContract(PluginContract):
    """Tests that every sampler for the spare rate must pass."""

    mesh = SpareMesh

    def test_chooses_only_allowed_paths(self) -> None:
        assert _Run(self.build()).until(10, only=[1, 4]).paths == {1, 4}

    def test_the_same_seed_gives_the_same_probes(self) -> None:
        first, second = (_Run(self.build()).until(3).sent for _ in range(2))
        assert first == second, "use no randomness but self.rng"

    def test_keeps_to_a_small_share_of_a_link_whatever_the_budget(self) -> None:
        mesh = self.mesh()
        sampler = self.build(mesh.settings.model_copy(update={"budget": 1000.0}))
        # The first path's uplink is its narrowest, and the second path crosses it too.
        sent = _Run(sampler).until(70, only=[0, 1]).sent
        megabits = sum(probe.bytes * 8e-6 for time, probe in sent if time >= 10)
        assert 0 < megabits <= mesh.settings.link_share * mesh.pab[0] * 60, "return None to wait"

    @pytest.mark.parametrize("change", ["restored", "extended"])
    def test_starves_no_path_after_a_checkpoint_or_a_new_host(self, change: str) -> None:
        changed: Callable[[Sampler], Sampler] = getattr(self, change)
        sampler = changed(_Run(self.build()).until(3).sampler)
        assert _Run(sampler, start=5).until(25).paths == set(range(len(sampler.topology.paths)))
