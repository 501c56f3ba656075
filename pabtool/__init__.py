"""Track the rate that every path between a set of hosts can carry.

Rates are Mbit/s of IP packets and times are seconds, everywhere. The names below load on first
use, so that the command line starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from pabtool.arrays import Bools, Floats, Ints
    from pabtool.errors import PabError
    from pabtool.inference.intervals import Estimates
    from pabtool.plugin.base import Context, Estimator, Sampler, Session, Validator
    from pabtool.plugin.slices import SliceEstimator
    from pabtool.plugin.spec import hookimpl
    from pabtool.query.mesh import connect
    from pabtool.records import (
        Failure,
        InferredLink,
        Kind,
        Measurement,
        PacketTimes,
        Probe,
        Reading,
        Traits,
    )
    from pabtool.settings import Options, Question, Settings
    from pabtool.store.reader import Run
    from pabtool.topology.model import Route, Topology

_HOMES = {
    "arrays": "Bools Floats Ints",
    "errors": "PabError",
    "inference.intervals": "Estimates",
    "plugin.base": "Context Estimator Sampler Session Validator",
    "plugin.slices": "SliceEstimator",
    "plugin.spec": "hookimpl",
    "query.mesh": "connect",
    "records": "Failure InferredLink Kind Measurement PacketTimes Probe Reading Traits",
    "settings": "Options Question Settings",
    "store.reader": "Run",
    "topology.model": "Route Topology",
}
__all__ = [
    "Bools",
    "Context",
    "Estimates",
    "Estimator",
    "Failure",
    "Floats",
    "InferredLink",
    "Ints",
    "Kind",
    "Measurement",
    "Options",
    "PabError",
    "PacketTimes",
    "Probe",
    "Question",
    "Reading",
    "Route",
    "Run",
    "Sampler",
    "Session",
    "Settings",
    "SliceEstimator",
    "Topology",
    "Traits",
    "Validator",
    "connect",
    "hookimpl",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"pabtool.{module}"), name)
        raise AttributeError(f"module 'pabtool' has no attribute {name!r}")
