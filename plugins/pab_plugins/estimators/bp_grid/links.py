"""The filter: a belief for each link, brought up to date only when it is read or measured."""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.beliefs import (
    View,
    Visit,
    condition,
    mass,
    minimum,
    normalised,
    part_of,
)
from pab_plugins.estimators.bp_grid.dynamics import Dynamics
from pab_plugins.estimators.bp_grid.motion import (
    from_spectrum,
    predict,
    predict_with_tangents,
    to_spectrum,
)
from pabtool import Floats, Ints, Topology
from pabtool.inference import survival

# A time so long ago that a link last seen then is its prior.
_NEVER = -1e15
# A link's own drift is the mesh's times its *volatility*. The logarithm of that takes Newton steps
# under a prior of this precision, from about its last 100 scores. All four are tuned on `trace`.
_VOLATILITY_PRECISION = 5.0
_VOLATILITY_MEMORY = 0.99
_MOST_VOLATILITY = 30.0
_LARGEST_SCORE = 2.0


class LinkFilter(Learner):
    """Assumed-density filtering of the min factor, one measurement at a time.

    Independent links cannot say "one of these is at 30", so their minimum is vaguer than the
    measurement was. Each probed path therefore keeps its exact posterior beside that minimum. Both
    age as a link does, and their ratio corrects the minimum when the path is next read.
    """

    learned = ("dynamics", "_spectra", "_updated", "_volatility", "_evidence", "_pairs", "_visits")

    def __init__(self, topology: Topology, dynamics: Dynamics) -> None:
        self.topology, self.dynamics = topology, dynamics
        links = len(topology.links)
        self._spectra = np.zeros((links, 4, len(dynamics.motion.prior)))
        self._updated = np.full(links, _NEVER)
        self._volatility = np.ones(links)
        self._evidence = np.zeros(links)
        # For each probed path: the two spectra, and their time and volatility.
        self._pairs: dict[int, Floats] = {}
        self._visits: dict[int, Floats] = {}

    @property
    def probed(self) -> Ints:
        return np.array(list(self._pairs), np.int64)

    def links(self, links: Ints, time: float) -> Floats:
        """(links, states)."""
        ages = np.maximum(time - self._updated[links], 0)
        return predict(self._spectra[links, 0], ages, self._volatility[links], self.dynamics.motion)

    def view(self, paths: Ints, time: float) -> View:
        padded = self.topology.links_of(paths)
        used, places = np.unique(padded, return_inverse=True)
        real = used[used < len(self._updated)]
        tails = np.ones((len(real) + 1, self._spectra.shape[-1]))
        tails[:-1] = survival(self.links(real, time))
        product = tails[places[:, 0]]
        for column in places.T[1:]:
            product *= tails[column]
        return View(self._corrected(mass(product), paths.tolist(), time), padded, tails, places)

    def widened(self, beliefs: Floats, paths: Ints) -> Floats:
        """`beliefs`, in place. A guessed route is as likely as not to cross one more link, of which
        nothing is known until the path itself is probed."""
        guessed = np.flatnonzero(~self.topology.traced(paths))
        if rows := [row for row in guessed if paths[row] not in self._pairs]:
            hidden = survival(from_spectrum(self.dynamics.motion.prior))
            beliefs[rows] = mass(survival(beliefs[rows]) * (1 + hidden) / 2)
        return beliefs

    def visit(self, path: int, time: float) -> Visit:
        links = self.topology.path_links[path]
        ages = np.maximum(time - self._updated[links], 0)
        values = predict_with_tangents(
            self._spectra[links], ages, self._volatility[links], self.dynamics.motion
        )
        belief = self._corrected(minimum(values[:, 0])[None], [path], time)[0]
        return Visit(int(path), time, links, values, belief)

    def condition(self, visit: Visit, likelihood: Floats) -> Floats:
        """Take in a positive `likelihood` (states,) of the path's PAB. Returns the scores."""
        values, scores = condition(visit.values, likelihood)
        self._spectra[visit.links], self._updated[visit.links] = to_spectrum(values), visit.time
        posterior = normalised(visit.belief * likelihood)
        volatility = visit.blame(posterior) @ self._volatility[visit.links]
        self._pairs[visit.path] = to_spectrum(np.stack([posterior, minimum(values[:, 0])]))
        self._visits[visit.path] = np.array([visit.time, volatility])
        return scores

    def learn(self, links: Ints, scores: Floats) -> None:
        """Move the mesh's dynamics, and each link's own drift, up the gradient."""
        self.dynamics.fit.climb(scores.sum(axis=0))
        own = np.clip(scores[:, 0], -_LARGEST_SCORE, _LARGEST_SCORE)
        self._evidence[links] = evidence = _VOLATILITY_MEMORY * self._evidence[links] + own**2
        moved = self._volatility[links] * np.exp(own / (_VOLATILITY_PRECISION + evidence))
        self._volatility[links] = np.clip(moved, 1 / _MOST_VOLATILITY, _MOST_VOLATILITY)

    def rerouted(self, topology: Topology, origins: list[list[int]], time: float) -> "LinkFilter":
        """A filter for new routes or more paths. `origins` is from `Topology.link_origins`."""
        old, new = self.topology, LinkFilter(topology, self.dynamics)
        regrouped = []
        for link, sources in enumerate(origins):
            if not sources:
                continue
            first, members = sources[0], _members(topology, [link])
            new._volatility[link] = self._volatility[first]
            new._evidence[link] = self._evidence[first]
            if members == _members(old, [first]):
                new._spectra[link], new._updated[link] = self._spectra[first], self._updated[first]
            else:
                new._spectra[link, 0] = to_spectrum(self._regrouped(members, sources, time))
                new._updated[link] = time
                regrouped.append(link)
        kept = self.probed[~topology.moved(old, self.probed)]
        # The same route over other logical links has the same posterior, but another minimum.
        stale = kept[np.isin(topology.links_of(kept), regrouped).any(axis=1)]
        pairs = np.stack([f.view(stale, time).beliefs for f in (self, new)], axis=1)
        for path in kept.tolist():
            new._pairs[path], new._visits[path] = self._pairs[path], self._visits[path]
        for path, pair in zip(stale.tolist(), to_spectrum(pairs), strict=True):
            new._pairs[path], new._visits[path] = pair, np.array([time, self._visits[path][1]])
        return new

    def _regrouped(self, members: set[str], sources: list[int], time: float) -> Floats:
        """The belief about a link of these physical `members`, which lay in the links `sources`."""
        prior = from_spectrum(self.dynamics.motion.prior)
        parts = [prior] if members - _members(self.topology, sources) else []
        for source, belief in zip(sources, self.links(np.array(sources), time), strict=True):
            whole = _members(self.topology, [source]) <= members
            parts.append(belief if whole else part_of(belief, prior))
        return minimum(np.array(parts))

    def _corrected(self, minima: Floats, paths: list[int], time: float) -> Floats:
        """belief ∝ the minimum now · the aged posterior / the aged minimum of that time."""
        if rows := [row for row, path in enumerate(paths) if path in self._pairs]:
            pairs = np.array([self._pairs[paths[row]] for row in rows])
            then, volatility = np.array([self._visits[paths[row]] for row in rows]).T[:, :, None]
            aged = predict(pairs, np.maximum(time - then, 0), volatility, self.dynamics.motion)
            minima[rows] *= aged[:, 0] / aged[:, 1]
        return normalised(minima)


def carried(values: Floats, origins: list[list[int]], unknown: float = 0.0) -> Floats:
    """A row of `values` for each new link: that of the first old link that it comes from."""
    padded = np.concatenate((values, np.full_like(values[:1], unknown)))
    return padded[[sources[0] if sources else -1 for sources in origins]]


def _members(topology: Topology, links: list[int]) -> set[str]:
    names = [topology.links[link] for link in links]
    return {member for name in names for member in topology.members.get(name, (name,))}
