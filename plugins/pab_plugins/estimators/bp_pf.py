"""The paper's tracker: belief propagation within a slice, a particle filter between slices.

Particles are positions on the rate grid, and variances are in grid steps. On the paper's grid a
step is 1 Mbit/s; on a wider one the filter keeps its shape.
"""

import numpy as np
from pydantic import Field

from pab_plugins.limits import refuse_large_mesh
from pabtool import Context, Estimator, Floats, Ints, SliceEstimator, Topology, hookimpl, settings
from pabtool.inference import LOG_FLOOR, from_log, to_log

# Gaussians are evaluated for so many values at a time, to stay in the processor's cache.
_BLOCK = 50_000


class ParticleFilter(SliceEstimator):
    """The paper's BP-PF: belief propagation, and a mixture of Gaussians for each link."""

    name = "bp-pf"

    class Options(settings.Options):
        particles: int = Field(100, ge=1, le=10_000, description="N_v: Gaussians for each link")
        sigma_mu: float = Field(1.0, ge=0.01, description="σ_μ: the variance of each Gaussian")
        sigma_h: float = Field(4.0, ge=0, description="σ_h: the variance of a move between slices")
        resample_below: float = Field(10.0, ge=0, description="N_eff at which to resample")

    def __init__(self, context: Context) -> None:
        refuse_large_mesh(context.topology)
        super().__init__(context)
        shape = (len(self.topology.links), self.options.particles)
        start = self.rng.uniform(self.rates[0], self.rates[-1], shape)
        self.means = np.interp(start, self.rates, np.arange(len(self.rates)))
        self.weights = np.full(shape, 1 / shape[1])
        self.graph.restart(self._mixtures())

    def next_slice(self) -> None:
        """Weigh the particles by the past slice, move them, and resample where that is needed."""
        observed = self._weigh()
        moves = self.rng.normal(0, np.sqrt(self.options.sigma_h), self.means.shape)
        self.means = np.clip(self.means + moves, 0, len(self.rates) - 1)
        for link in observed:
            self._resample(link)
        self.graph.restart(self._mixtures())

    def reroute(self, topology: Topology) -> bool:
        super().reroute(topology)
        size, count = len(self.rates), self.options.particles
        self.means = np.array([self.rng.choice(size, count, p=p) for p in self.graph.priors], float)
        self.weights = np.full(self.means.shape, 1 / count)
        return True

    def _weigh(self) -> Ints:
        """w ∝ w · Π_paths Pr(the path's outcomes | the particle). Returns the links observed."""
        if not len(self.graph.measured):
            return self.graph.measured
        links, messages = self.graph.prior_messages()
        observed = np.unique(links)
        for link in observed:
            gaussians = self._gaussians(self.means[link])
            partial = messages[links == link] @ gaussians.T / gaussians.sum(axis=1)
            self.weights[link] = from_log(to_log(self.weights[link]) + to_log(partial).sum(axis=0))
        return observed

    def _resample(self, link: int) -> None:
        weights = self.weights[link]
        if 1 / (weights @ weights) < self.options.resample_below:
            self.means[link] = np.repeat(
                self.means[link], self.rng.multinomial(len(weights), weights)
            )
            self.weights[link] = 1 / len(weights)

    def _mixtures(self) -> Floats:
        """(links, grid): the weighted sum of each link's Gaussians, each cut to the grid."""
        mixtures = np.empty((len(self.means), len(self.rates)))
        step = max(1, _BLOCK // (self.options.particles * len(self.rates)))
        for start in range(0, len(mixtures), step):
            block = slice(start, start + step)
            gaussians = self._gaussians(self.means[block])
            shares = self.weights[block] / gaussians.sum(axis=-1)
            mixtures[block] = (shares[:, None] @ gaussians)[:, 0]
        return mixtures

    def _gaussians(self, means: Floats) -> Floats:
        """(..., grid): unnormalised densities."""
        values = means[..., None] - np.arange(len(self.rates), dtype=float)
        values *= values
        values *= -0.5 / self.options.sigma_mu
        return np.exp(np.maximum(values, LOG_FLOOR, out=values), out=values)


@hookimpl
def pabtool_estimators() -> list[type[Estimator]]:
    return [ParticleFilter]
