"""information, for the paper's question: the sampler that probes where a byte buys the most.

A constant that is called *tuned* was chosen by trial together with those of bp-grid.
"""

from pab_plugins.samplers.information.sampler import Information
from pabtool import hookimpl

__all__ = ["Information"]


@hookimpl
def pabtool_samplers() -> list[type[Information]]:
    return [Information]
