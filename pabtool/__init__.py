"""Track the probabilistic available bandwidth (PAB) of every path between a set of hosts.

Rates are Mbit/s of IP packets and times are seconds, everywhere. The names below load on first
use, so that the command line starts without numpy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "Context": "pabtool.plugin.base",
    "Estimates": "pabtool.inference.intervals",
    "Estimator": "pabtool.plugin.base",
    "Measurement": "pabtool.probing.records",
    "Options": "pabtool.settings",
    "PabError": "pabtool.errors",
    "Probe": "pabtool.probing.records",
    "Run": "pabtool.store.reader",
    "Sampler": "pabtool.plugin.base",
    "Settings": "pabtool.settings",
    "Topology": "pabtool.topology.model",
    "Validator": "pabtool.plugin.base",
    "connect": "pabtool.query.mesh",
    "hookimpl": "pabtool.plugin.spec",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'pabtool' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)
