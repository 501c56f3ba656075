"""What output rates have shown: whether they are a queue's at all, and each link's kind."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.beliefs import Visit
from pab_plugins.estimators.bp_grid.links import carried
from pab_plugins.estimators.bp_grid.queueing import KIND_PRIOR, SPREADS, WINDOW, log_strain
from pabtool import Floats, Ints, Measurement

# However well a probe fits a new PAB, a second must confirm it before a firm belief gives way.
# Tuned in the lab, where a stall now and then ruins a chirp.
_FREAKS = 2e-4
# The share of a link's kind that each measurement returns to the mesh's, the reverse, and the share
# of the first prior that the mesh's keeps, so that no kind dies out. Tuned.
_RELAX, _POOL, _KEPT = 0.01, 0.02, 0.2
# Strain per unit of log rate. A queue's is between A/C and 1, so this is one with 3% to spare.
_LEAST_RISE = 0.03
# The check begins with the sums of a chirp or two on a queue, and remembers about 200 chirps.
_CHECK_PRIOR = (1.0, 2.0)
_CHECK_MEMORY = 0.995


class QueueCheck(Learner):
    """Whether output rates behave as a queue's: in windows that fail, strain rises with the rate.

    It does not under random loss, nor in a log whose output rates were made up to match `z`.
    """

    learned = ("_sums",)

    def __init__(self) -> None:
        self._sums = np.zeros(2)

    def observe(self, measurement: Measurement) -> None:
        failed = ~measurement.z
        if failed.sum() > 2:
            rates = np.log(measurement.rate_in[failed])
            rates -= rates.mean()
            strains = np.minimum(log_strain(measurement)[failed], 1)
            self._sums = _CHECK_MEMORY * self._sums + [rates @ strains, rates @ rates]

    @property
    def passed(self) -> bool:
        """The least-squares slope is above `_LEAST_RISE`."""
        rise, spread = self._sums + _CHECK_PRIOR
        return bool(rise > _LEAST_RISE * spread)


class Kinds(Learner):
    """A belief about each link's kind. `densities` are those of `queueing`."""

    learned = ("_own", "_usual")

    def __init__(self, links: int) -> None:
        self._own = np.zeros((links, len(KIND_PRIOR)))
        self._usual = KIND_PRIOR

    def of(self, links: Ints) -> Floats:
        """(links, kinds): what each link's own measurements say, filled up with the mesh's."""
        own = self._own[links]
        return own + np.maximum(1 - own.sum(axis=1, keepdims=True), 0) * self._usual

    def likelihood(self, densities: Floats, visit: Visit) -> Floats:
        """L(x) = Σ_links Pr(the link is the bottleneck | x) · Σ_kinds Pr(kind)·density(kind, x)."""
        likelihood = (visit.shares * (self.of(visit.links) @ densities)).sum(axis=0)
        return likelihood / likelihood.max() + _FREAKS

    def learn(self, densities: Floats, visit: Visit) -> None:
        """Bayes' rule for (bottleneck, kind). A link that is not the bottleneck keeps its kind."""
        joint = self.of(visit.links) * ((visit.shares * visit.belief) @ densities.T)
        joint /= joint.sum()
        blame = joint.sum(axis=1, keepdims=True)
        posterior = (1 - blame) * self._own[visit.links] + joint
        self._own[visit.links] = (1 - _RELAX * blame) * posterior
        pooled = (1 - _KEPT) * joint.sum(axis=0) + _KEPT * KIND_PRIOR
        self._usual = self._usual + _POOL * (pooled - self._usual)

    def spread(self, links: Ints) -> Floats:
        """The relative error of a PAB read from one window, behind each of these bottlenecks."""
        return self.of(links) @ SPREADS

    def variance(self, links: Ints, pabs: Floats, packets: Ints) -> Floats:
        """(links, packets): how precisely probes would measure `pabs`, behind these bottlenecks."""
        return (self.spread(links) * pabs)[:, None] ** 2 * WINDOW / packets

    def carry(self, origins: list[list[int]]) -> None:
        self._own = carried(self._own, origins)
