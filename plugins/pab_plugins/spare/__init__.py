"""What `bp-grid` and `information` are when a run asks for the spare rate."""

from pab_plugins.spare.estimator import SpareGrid
from pab_plugins.spare.sampler import SpareSampler

__all__ = ["SpareGrid", "SpareSampler"]
