"""Every built-in plugin keeps the contract that others' plugins are asked to keep."""

from pabtool.plugin.registry import Registry
from pabtool.testing import EstimatorContract, SamplerContract, ValidatorContract

CONTRACTS = {
    "estimator": EstimatorContract,
    "sampler": SamplerContract,
    "validator": ValidatorContract,
}
REGISTRY = Registry()

for entry in REGISTRY.entries:
    if entry.origin == "pabtool":
        name = f"Test{entry.cls.__name__}"
        globals()[name] = type(name, (CONTRACTS[entry.kind],), {"plugin": entry.cls})


def test_no_plugin_escapes_by_failing_to_load():
    assert REGISTRY.problems == []
    assert {"bp-grid", "bp-pf", "bb", "bb-r", "kalman"} <= set(REGISTRY.names("estimator"))
