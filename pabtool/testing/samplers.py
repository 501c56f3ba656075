"""What the tracking loop relies on in a sampler."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest

from pabtool.arrays import Bools, Floats, Ints
from pabtool.plugin.base import Estimator, Sampler
from pabtool.records import Failure, Measurement, Probe
from pabtool.settings import Options, Settings
from pabtool.testing.base import WIDE_RANGE, PluginContract, context
from pabtool.testing.mesh import SmallMesh

_ALL = np.ones(len(SmallMesh.topology.paths), bool)
_LONGEST_WAIT = 600


class _Unmoved(Estimator):
    """Believes that every path lies evenly within `span` of the grid, whatever it sees."""

    name = "unmoved"
    span = slice(None)

    def update(self, measurement: Measurement) -> None:
        pass

    def beliefs(self, paths: Ints, time: float) -> Floats:
        beliefs = np.zeros((len(paths), len(self.rates)))
        beliefs[:, self.span] = 1
        return beliefs / beliefs.sum(axis=1, keepdims=True)


def _check_probe(probe: Probe, allowed: Bools, settings: Settings) -> None:
    assert allowed[probe.path], "the path is not allowed"
    assert 0 < probe.low <= probe.high < np.inf
    assert probe.kind in ("chirp", "train", "calibration"), "test trains are for validators"
    assert probe.size == settings.packet_size
    if probe.kind == "chirp":
        assert probe.packets > settings.window, "a chirp needs at least one window"
    else:
        assert probe.low == probe.high, "a train has one rate"
        assert probe.packets >= 2


def _next_probe(sampler: Sampler, estimator: Estimator, allowed: Bools, mesh: SmallMesh) -> Probe:
    for _ in range(_LONGEST_WAIT):
        if (probe := sampler.choose(estimator, allowed.copy(), mesh.time)) is not None:
            _check_probe(probe, allowed, mesh.settings)
            return probe
        mesh.time += 1.0
    raise AssertionError(f"no probe was chosen in {_LONGEST_WAIT} s")


class SamplerContract(PluginContract):
    """Tests that every sampler for the paper's question must pass, with whichever estimator."""

    def probes(
        self, count: int, allowed: Bools = _ALL, span: slice = slice(None), **values: Any
    ) -> list[Probe]:
        """Run the sampler as the loop does, through failures and a route change."""
        mesh = SmallMesh(Settings(**values))
        sampler = self.build(mesh.settings)
        estimator = _Unmoved(context(mesh.settings, Options(), mesh.topology, seed=0))
        estimator.span = span
        chosen = []
        for _ in range(count):
            chosen.append(_next_probe(sampler, estimator, allowed, mesh))
            if len(chosen) % 5:
                sampler.observe(mesh.measure(chosen[-1]))
            else:
                sampler.failed(chosen[-1], Failure("void", "the sender stalled"))
            if len(chosen) == 12:
                estimator.topology = mesh.detour
                sampler.reroute(mesh.detour)
        return chosen

    @pytest.mark.parametrize("paths", [[0], [5], [1, 2, 4]])
    def test_chooses_only_allowed_paths(self, paths: list[int]) -> None:
        allowed = np.isin(np.arange(len(_ALL)), paths)
        assert {probe.path for probe in self.probes(20, allowed)} <= set(paths)

    def test_starves_no_path(self) -> None:
        assert {probe.path for probe in self.probes(200)} == set(range(len(_ALL)))

    def test_the_same_seed_gives_the_same_probes(self) -> None:
        assert self.probes(20) == self.probes(20), "use no randomness but self.rng"

    @pytest.mark.parametrize("span", [slice(0, 1), slice(50, 51), slice(-1, None)])
    def test_probes_paths_whose_rate_is_certain(self, span: slice) -> None:
        self.probes(20, span=span)

    @pytest.mark.parametrize(
        "values", [WIDE_RANGE, {"window": 40, "chirp_packets": 41, "packet_size": 1400}]
    )
    def test_follows_the_settings(self, values: dict[str, Any]) -> None:
        self.probes(20, **values)

    def test_goes_on_after_a_checkpoint(self) -> None:
        self._go_on(self.restored)

    def test_takes_in_a_new_host_or_declines(self) -> None:
        self._go_on(self.extended)

    def _go_on(self, change: Callable[[Sampler], Sampler]) -> None:
        """After `change`, the sampler still makes a valid probe for each of its paths."""
        mesh, sampler = SmallMesh(), self.build()
        estimator = _Unmoved(context(mesh.settings, Options(), mesh.topology, seed=0))
        for _ in range(12):
            sampler.observe(mesh.measure(_next_probe(sampler, estimator, _ALL, mesh)))
        sampler = change(sampler)
        estimator.topology = sampler.topology
        for allowed in np.eye(len(sampler.topology.paths), dtype=bool):
            sampler.observe(mesh.measure(_next_probe(sampler, estimator, allowed, mesh), pab=30))

    def test_sends_no_chirp_in_train_mode(self) -> None:
        assert "chirp" not in {probe.kind for probe in self.probes(20, mode="train")}
