"""bp-grid: an exact filter on the rate grid for each link, which learns its own model."""

from pab_plugins.estimators.bp_grid.estimator import BpGrid
from pabtool import hookimpl

__all__ = ["BpGrid"]


@hookimpl
def pabtool_estimators() -> list[type[BpGrid]]:
    return [BpGrid]
