"""information: the sampler that probes where a byte buys the most."""

from pab_plugins.samplers.information.sampler import Information
from pabtool import hookimpl

__all__ = ["Information"]


@hookimpl
def pabtool_samplers() -> list[type[Information]]:
    return [Information]
