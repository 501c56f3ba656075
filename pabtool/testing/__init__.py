"""Contract tests for plugin authors. They need pytest.

class TestMine(EstimatorContract):
    plugin = Mine
"""

import pytest

# So that a failed assertion shows its values, as it would in the author's own file.
pytest.register_assert_rewrite(
    *(
        f"{__name__}.{name}"
        for name in ("base", "estimators", "samplers", "spare_samplers", "validators")
    )
)

from pabtool.testing.estimators import EstimatorContract, SpareEstimatorContract  # noqa: E402
from pabtool.testing.mesh import SmallMesh  # noqa: E402
from pabtool.testing.samplers import SamplerContract  # noqa: E402
from pabtool.testing.spare import SpareMesh  # noqa: E402
from pabtool.testing.spare_samplers import SpareSamplerContract  # noqa: E402
from pabtool.testing.validators import SpareValidatorContract, ValidatorContract  # noqa: E402

__all__ = [
    "EstimatorContract",
    "SamplerContract",
    "SmallMesh",
    "SpareEstimatorContract",
    "SpareMesh",
    "SpareSamplerContract",
    "SpareValidatorContract",
    "ValidatorContract",
]
