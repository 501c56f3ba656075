"""bp-grid for the paper's question: a grid filter for each link, which learns its own model.

The equations are pure functions in `beliefs`, `motion`, `queueing` and `flows`. The other modules
hold the state that those are applied to.

A constant that is called *tuned* was chosen by trial, on the simulated scenarios with seeds below
1000 and in the lab. `make bench NAME=accuracy` and `NAME=lab_accuracy` judge a change to one.
"""

from pab_plugins.estimators.bp_grid.estimator import BpGrid
from pabtool import hookimpl

__all__ = ["BpGrid"]


@hookimpl
def pabtool_estimators() -> list[type[BpGrid]]:
    return [BpGrid]
