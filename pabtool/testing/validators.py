"""What the tracking loop relies on in a validator."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pabtool.arrays import Floats
from pabtool.inference.sampling import steady_flow
from pabtool.plugin.base import Validator
from pabtool.records import Failure, Measurement, Probe
from pabtool.store.sink import MemorySink
from pabtool.testing.base import PluginContract
from pabtool.testing.mesh import SmallMesh
from pabtool.testing.spare import SpareMesh
from pabtool.tracking.pipeline import Pipeline
from pabtool.tracking.plan import Plan

_LENGTH = 25
_MOST_TRAINS = 2000
_LONGEST_FLOW = 0.05
_TRUTH = SmallMesh().pab


class _Session(Pipeline):
    """The real pipeline on a fixed log. With a `failure`, that is what every train meets."""

    def __init__(
        self, mesh: type[SmallMesh], validator: Validator | None, failure: Failure | None = None
    ) -> None:
        self.sink = MemorySink()
        self._failure, self._trains, self._mesh = failure, 0, mesh(seed=1)
        super().__init__(mesh.topology, Plan(self._mesh.settings), self.sink)
        if validator is not None:
            self.validators.append(validator)
            for table, columns in validator.tables.items():
                self.sink.declare(table, columns)

    def send_train(
        self, path: int, rate: float, seconds: float | None = None
    ) -> Measurement | Failure:
        self._trains += 1
        assert self.validators[0].sends_trains, "set sends_trains, so that a replay can refuse"
        assert self._trains < _MOST_TRAINS, "give up on a train that keeps failing"
        assert 0 < rate < np.inf
        probe = Probe(path, rate, rate, self.settings.train_packets, kind="test")
        if self.settings.question == "spare":
            probe = steady_flow(path, rate, min(seconds or 1, _LONGEST_FLOW), "test")
        return self._failure or replace(self._mesh.measure(probe), time=self.time)

    def run(
        self, truth: Floats | None = _TRUTH, count: int = _LENGTH, rate_out: bool = True
    ) -> "_Session":
        for measurement in type(self._mesh)().log(count):
            self.ingest(measurement if rate_out else replace(measurement, rate_out=None), truth)
        self.finish()
        return self

    def findings(self) -> dict[str, str]:
        """The rows that the validator wrote, converted to their declared types."""
        frames = {name: self.sink.frame(name) for name in ("trials", *self.validators[0].tables)}
        return {name: frame.to_csv() for name, frame in frames.items() if len(frame)}


class ValidatorContract(PluginContract):
    """Tests that every validator for the paper's question must pass."""

    def test_writes_findings_and_the_same_for_the_same_seed(self) -> None:
        first, second = (_Session(self.mesh, self.build()).run().findings() for _ in range(2))
        assert first, "nothing was written to `trials` or to the validator's own tables"
        assert first == second

    def test_leaves_the_estimators_alone(self) -> None:
        judged, alone = (_Session(self.mesh, v).run().estimate() for v in (self.build(), None))
        for name, values in vars(judged).items():
            assert_array_equal(values, vars(alone)[name], "estimators must not learn from tests")

    @pytest.mark.parametrize("truth", [None, _TRUTH * np.nan, np.append(_TRUTH[:-1], np.nan)])
    def test_works_where_the_truth_is_unknown(self, truth: Floats | None) -> None:
        _Session(self.mesh, self.build()).run(truth).findings()

    def test_works_without_output_rates(self) -> None:
        _Session(self.mesh, self.build()).run(rate_out=False).findings()

    @pytest.mark.parametrize("count", [0, 1])
    def test_a_run_may_end_before_its_first_slice(self, count: int) -> None:
        _Session(self.mesh, self.build()).run(count=count).findings()

    @pytest.mark.parametrize("failure", [Failure("void", "stalled"), Failure("black_hole", "lost")])
    def test_a_failed_train_is_no_trial(self, failure: Failure) -> None:
        assert "trials" not in _Session(self.mesh, self.build(), failure).run().findings()


class SpareValidatorContract(ValidatorContract):
    """The same tests for a validator of the spare rate."""

    mesh = SpareMesh
