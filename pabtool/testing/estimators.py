"""What the tracking loop, replays and validators rely on in an estimator."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pabtool.arrays import Floats
from pabtool.plugin.base import Estimator
from pabtool.records import Kind, Measurement, Probe
from pabtool.settings import Settings
from pabtool.testing.base import WIDE_RANGE, PluginContract
from pabtool.testing.mesh import SmallMesh
from pabtool.testing.spare import SpareMesh

_PATHS = np.arange(len(SmallMesh.topology.paths))
# Long enough for estimators that learn once a slice, and not a whole number of slices.
_LENGTH = 33


def _check_rows(beliefs: Floats, rows: int, estimator: Estimator) -> None:
    assert beliefs.shape == (rows, len(estimator.rates))
    assert (beliefs >= 0).all(), "a belief is negative or NaN"
    assert_allclose(beliefs.sum(axis=1), 1, atol=1e-5, err_msg="a belief does not sum to 1")


def _check_probabilities(values: Floats, shape: tuple[int, ...]) -> None:
    assert values.shape == shape
    assert ((values >= -1e-6) & (values <= 1 + 1e-6)).all(), "a probability is not in [0, 1]"


def _checked_beliefs(estimator: Estimator, time: float) -> Floats:
    """Asks every question that a run asks, and checks the form of each answer."""
    rates, paths = estimator.rates, np.arange(len(estimator.topology.paths))
    beliefs = np.array(estimator.beliefs(paths, time))
    _check_rows(beliefs, len(paths), estimator)
    if (links := estimator.link_beliefs(time)) is not None:
        _check_rows(links, len(estimator.topology.links), estimator)
    _check_probabilities(estimator.flow_success(paths, beliefs), beliefs.shape)
    _check_probabilities(estimator.predict(0, rates[::7], time), rates[::7].shape)
    found = estimator.estimate(paths, time)
    ladder = np.array([found.lower, found.p25, found.median, found.upper])
    assert (np.diff(ladder, axis=0) >= 0).all(), "expected lower <= p25 <= median <= upper"
    assert ((found.safe_rate >= 0) & (found.safe_rate <= rates[-1])).all()
    assert all(path in paths and isinstance(flag, str) for path, flag in estimator.flags().items())
    if (traits := estimator.traits(paths, time)) is not None:
        assert all(np.shape(values) == paths.shape for values in vars(traits).values())
    return beliefs


def _fed(estimator: Estimator, log: Iterable[Measurement]) -> Estimator:
    for measurement in log:
        estimator.update(measurement)
    return estimator


class _AnyEstimator(PluginContract):
    def test_answers_before_any_measurement(self) -> None:
        _checked_beliefs(self.build(), 0.0)

    def test_learns_from_evidence(self) -> None:
        mesh = self.mesh()
        median = _fed(self.build(), mesh.log(60)).estimate(_PATHS, mesh.time).median
        assert_allclose(median, mesh.pab, atol=12)

    def test_answers_for_any_choice_of_paths(self) -> None:
        mesh, some = self.mesh(), np.array([4, 0, 4])
        estimator = _fed(self.build(), mesh.log(_LENGTH))
        everything = _checked_beliefs(estimator, mesh.time)
        assert_allclose(estimator.beliefs(some, mesh.time), everything[some], atol=1e-6)

    def test_the_same_seed_gives_the_same_beliefs(self) -> None:
        mesh = self.mesh()
        log = mesh.log(_LENGTH)
        first, second = (_fed(self.build(), log).beliefs(_PATHS, mesh.time) for _ in range(2))
        assert_array_equal(first, second, "use no randomness but self.rng, and no shared state")

    def test_questions_do_not_change_later_answers(self) -> None:
        mesh, asked = self.mesh(), self.build()
        log = mesh.log(_LENGTH)
        for measurement in log:
            _checked_beliefs(asked, measurement.time + 5)
            asked.update(measurement)
        assert_array_equal(
            asked.beliefs(_PATHS, mesh.time),
            _fed(self.build(), log).beliefs(_PATHS, mesh.time),
            "only update may change state or draw from self.rng, or replays will differ",
        )

    def test_a_copy_is_independent(self) -> None:
        mesh = self.mesh()
        estimator, time = _fed(self.build(), mesh.log(_LENGTH)), mesh.time
        before, frozen = _checked_beliefs(estimator, time), copy.deepcopy(estimator)
        _fed(estimator, mesh.log(12))
        assert_array_equal(frozen.beliefs(_PATHS, time), before, "`holdout` needs deep copies")

    def test_survives_a_year_of_silence(self) -> None:
        mesh = self.mesh()
        estimator = _fed(self.build(), mesh.log(12))
        mesh.time += 365 * 86_400
        _checked_beliefs(estimator, mesh.time)
        _checked_beliefs(_fed(estimator, mesh.log(12)), mesh.time)

    def test_follows_a_route_change_or_declines(self) -> None:
        mesh = self.mesh()
        estimator = _fed(self.build(), mesh.log(_LENGTH))
        if estimator.reroute(mesh.detour):
            estimator.topology = mesh.detour
        else:
            estimator = self.build(topology=mesh.detour)
        _checked_beliefs(estimator, mesh.time)
        _checked_beliefs(_fed(estimator, mesh.log(12)), mesh.time)

    def test_a_restored_checkpoint_goes_on_as_the_original_does(self) -> None:
        mesh = self.mesh()
        original = _fed(self.build(), mesh.log(_LENGTH))
        restored = self.restored(original)
        for log in ([], mesh.log(12)):
            first, second = (
                _checked_beliefs(_fed(e, log), mesh.time) for e in (original, restored)
            )
            assert_array_equal(first, second, "a resumed run would differ from its replay")

    def test_takes_in_a_new_host_or_declines(self) -> None:
        mesh = self.mesh()
        estimator = _fed(self.build(), mesh.log(60))
        before = estimator.estimate(_PATHS, mesh.time).median
        if (grown := self.extended(estimator)) is estimator:
            after = grown.estimate(_PATHS, mesh.time).median
            assert_allclose(after, before, rtol=0.1, err_msg="the old paths must keep their places")
        _checked_beliefs(grown, mesh.time)
        # The first path and the first new one have the same narrow link.
        log = [replace(m, path=len(_PATHS)) if m.path == 0 else m for m in mesh.log(_LENGTH)]
        _checked_beliefs(_fed(grown, log), mesh.time)


class EstimatorContract(_AnyEstimator):
    """Tests that every estimator for the paper's question must pass."""

    def test_learns_from_outcomes_alone(self) -> None:
        mesh = SmallMesh()
        estimator = _fed(self.build(), (replace(m, rate_out=None) for m in mesh.log(60)))
        assert_allclose(estimator.estimate(_PATHS, mesh.time).median, mesh.pab, atol=12)

    def test_survives_contradictory_evidence(self) -> None:
        mesh, estimator = SmallMesh(), self.build()
        # Everything passes, then nothing does, on one path and on others that share its links.
        for i in range(60):
            estimator.update(mesh.measure(mesh.chirp(i % 3), pab=1e4 if i // 7 % 2 else -1e4))
        _checked_beliefs(estimator, mesh.time)

    @pytest.mark.parametrize("kind", ["train", "calibration"])
    def test_takes_trains_with_one_outcome(self, kind: Kind) -> None:
        mesh, estimator = SmallMesh(), self.build()
        for rate in np.linspace(5, 95, _LENGTH):
            estimator.update(mesh.measure(Probe(0, rate, rate, packets=500, kind=kind)))
        _checked_beliefs(estimator, mesh.time)

    @pytest.mark.parametrize(
        "oddity",
        [
            {"position": np.arange(60) * 3},
            {"rate_in": np.full(60, 40.0)},
            {"rate_in": np.geomspace(0.01, 5000, 60), "rate_out": None},
            {"rate_out": np.zeros(60), "z": np.zeros(60, bool), "loss": 0.9},
            {"sender_limit": 20.0},
            {"time": 0.0},
        ],
        ids=["discarded-windows", "one-rate", "off-the-grid", "loss", "slow-sender", "one-time"],
    )
    def test_takes_odd_measurements(self, oddity: dict[str, Any]) -> None:
        log = [replace(measurement, **oddity) for measurement in SmallMesh().log(12)]
        _checked_beliefs(_fed(self.build(), log), log[-1].time)

    @pytest.mark.parametrize(
        "values", [WIDE_RANGE, {"min_rate": 0.1, "max_rate": 5, "epsilon": 0.2, "grid_size": 10}]
    )
    def test_works_on_other_grids(self, values: dict[str, Any]) -> None:
        mesh = SmallMesh(Settings(**values))
        _checked_beliefs(_fed(self.build(mesh.settings), mesh.log(_LENGTH)), mesh.time)


class SpareEstimatorContract(_AnyEstimator):
    """Tests that every estimator of the spare rate must pass."""

    mesh = SpareMesh

    def test_the_safe_rate_is_one_that_the_path_carries(self) -> None:
        mesh, estimator = self.mesh(), self.build()
        for measurement in mesh.log(60):
            safe = estimator.estimate(_PATHS, measurement.time).safe_rate
            # A rate on the grid is within 2% of the truth.
            assert (safe <= 1.02 * mesh.pab).all(), "err low, also before a path has been probed"
            estimator.update(measurement)
        assert (estimator.estimate(_PATHS, mesh.time).safe_rate > mesh.pab / 2).all()

    @pytest.mark.parametrize(
        "oddity",
        [{"loss": 0.9}, {"sender_limit": 20.0}, {"receiver_limit": 20.0}, {"overlapped": True}],
        ids=lambda oddity: next(iter(oddity)),
    )
    def test_takes_odd_measurements(self, oddity: dict[str, Any]) -> None:
        log = [replace(measurement, **oddity) for measurement in self.mesh().log(_LENGTH)]
        _checked_beliefs(_fed(self.build(), log), log[-1].time)
