"""The error of chirps behind each link: a flow's PAB is the chirps' PAB times e^bias."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.beliefs import View, Visit, median_state, normalised
from pab_plugins.estimators.bp_grid.flows import warped
from pab_plugins.estimators.bp_grid.links import carried
from pabtool import Floats

# A bias before any train, and the least that stays unknown, which is a step of `_BIASES`. Tuned.
_FIRST_SPREAD, _LEAST_SPREAD = 0.03, 0.01
# The model of a noisy link is off by this share of its noise, however often it is measured. Tuned
# so that intervals hold on the `queue` scenario.
_MISFIT = 0.15
# Chirps that read far too high are explained by a cap. Those that read far too low are allowed for
# on one link in 50, with a mean bias of 0.2. Tuned.
_BIASES = np.linspace(-0.06, 0.6, 67)
_FAR_BIAS = 0.02 * normalised(np.where(_BIASES > 0, np.exp(-_BIASES / 0.2), 0))
# One chirp that moves a median by more than this, in logarithms, has seen a jump and not drift.
_JUMP = 0.25


class Bias(Learner):
    """A Gaussian belief about each link's bias. `states` are the grid's rates and one for open."""

    learned = ("_mean", "_variance")

    def __init__(self, links: int, states: Floats) -> None:
        self._states = states
        self._mean, self._variance = np.zeros(links), np.full(links, _FIRST_SPREAD**2)

    def flow_beliefs(self, view: View, noise: Floats) -> Floats:
        """(paths, states). `noise` is that of each path's narrowest link."""
        links = view.narrowest()
        spread = np.sqrt(self._variance[links] + (_MISFIT * noise) ** 2)
        return warped(view.beliefs, self._states[:-1], self._mean[links], spread)

    def flow_belief(self, visit: Visit) -> Floats:
        link = visit.links[visit.blame(visit.belief).argmax()]
        spread = np.sqrt(self._variance[link])
        return warped(visit.belief[None], self._states[:-1], self._mean[link], spread)[0]

    def absorb(self, visit: Visit, likelihood: Floats) -> Floats:
        """Take in the likelihood L of a flow's PAB, and return that of the chirps' PAB y.

        That is Σ_b p(b)·L(y·e^b), and the bias becomes p(b)·Σ_y belief(y)·L(y·e^b).
        """
        blame = visit.blame(visit.belief)
        links, link = visit.links, visit.links[blame.argmax()]
        prior = normalised(np.exp(-((_BIASES - self._mean[link]) ** 2) / self._variance[link] / 2))
        prior += _FAR_BIAS
        shifted = np.interp(np.exp(_BIASES)[:, None] * self._states, self._states, likelihood)
        shifted[:, -1] = likelihood[-1]
        posterior = normalised(prior * (shifted @ visit.belief))
        mean = posterior @ _BIASES
        variance = max(posterior @ (_BIASES - mean) ** 2, _LEAST_SPREAD**2)
        weights = blame / blame.max()
        self._mean[links] += weights * (mean - self._mean[links])
        self._variance[links] += weights * (variance - self._variance[links])
        return prior @ shifted

    def follow(self, visit: Visit, posterior: Floats) -> None:
        """Forget the bias of a path that chirps have seen jump. It belonged to the old bottleneck,
        or to a train that saw the jump first."""
        before, after = self._states[median_state(np.stack([visit.belief, posterior]))]
        if abs(np.log(after / before)) > _JUMP:
            self._mean[visit.links], self._variance[visit.links] = 0, _FIRST_SPREAD**2

    def error(self, view: View) -> Floats:
        """(paths,): the relative error that one train could remove, taken as half of the spread."""
        return (1 - view.beliefs[:, -1]) * np.sqrt(self._variance[view.narrowest()]) / 2

    def carry(self, origins: list[list[int]]) -> None:
        self._mean = carried(self._mean, origins)
        self._variance = carried(self._variance, origins, _FIRST_SPREAD**2)
