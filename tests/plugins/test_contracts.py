"""Every built-in plugin keeps the contract that others' plugins are asked to keep."""

from pabtool import testing
from pabtool.plugin.registry import Registry

REGISTRY = Registry()

for entry in REGISTRY.entries:
    for question, prefix in (("paper", ""), ("spare", "Spare")):
        if entry.origin == "pabtool" and entry.cls.answering(question):
            name = f"Test{prefix}{entry.cls.__name__}"
            contract = getattr(testing, f"{prefix}{entry.kind.title()}Contract")
            globals()[name] = type(name, (contract,), {"plugin": entry.cls})


def test_no_plugin_escapes_by_failing_to_load():
    assert REGISTRY.problems == []
    assert {"bp-grid", "bp-pf", "bb", "bb-r", "kalman"} <= set(REGISTRY.names("estimator"))
