"""The filter: a belief for each link, brought up to date only when it is read or measured."""

from dataclasses import dataclass

import numpy as np

from pab_plugins.estimators.bp_grid.dynamics import Dynamics, to_spectrum
from pabtool import Floats, Ints, Topology
from pabtool.inference import min_messages, survival

_NEVER = -1e15
# A link's own drift is the mesh's times a factor whose logarithm has this prior precision.
_VOLATILITY_PRECISION = 5.0
_VOLATILITY_MEMORY = 0.99
_MOST_VOLATILITY = 30.0


def normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def mass(tails: Floats) -> Floats:
    """The inverse of `survival`. Rounding never leaves a state impossible."""
    beliefs = tails.copy()
    beliefs[..., :-1] -= tails[..., 1:]
    return np.maximum(beliefs, 1e-100)


def minimum(beliefs: Floats) -> Floats:
    """The belief about the least of the independent variables along the first axis."""
    return normalised(mass(survival(beliefs).prod(axis=0)))


@dataclass(frozen=True)
class View:
    """Some paths at one time.

    `beliefs` is (paths, states), `links` (paths, longest path) as in `Topology.padded_links`, and
    `tails[places]` the survival functions of those links. The last row of `tails` is the padding's.
    """

    beliefs: Floats
    links: Ints
    tails: Floats
    places: Ints

    def blame(self, weights: Floats) -> Floats:
        """(paths, longest path): each link's share in setting the PAB, given that the PAB is
        distributed as `weights` (paths, states). Padding gets none."""
        hazards = mass(self.tails) / self.tails
        hazards[-1] = 0
        hazards = hazards[self.places]
        blame = np.einsum("pls,ps->pl", hazards, weights / hazards.sum(axis=1))
        return normalised(blame)

    def narrowest(self) -> Ints:
        """(paths,): the link with the lowest mean."""
        means = np.append(self.tails[:-1].sum(axis=1), np.inf)
        places = means[self.places].argmin(axis=1)
        return self.links[np.arange(len(places)), places]


class LinkFilter:
    """Assumed-density filtering of the min factor, one measurement at a time.

    Independent links cannot say "one of these is at 30", so their minimum is vaguer than the
    measurement was. Each path therefore keeps its exact posterior beside that minimum. Both age
    as a link does, and their ratio corrects the minimum when the path is next read.
    """

    def __init__(self, topology: Topology, dynamics: Dynamics) -> None:
        self.topology, self.dynamics = topology, dynamics
        links, paths, states = len(topology.links), len(topology.paths), len(dynamics.prior)
        self.volatility = np.ones(links)
        self._volatility_evidence = np.zeros(links)
        self._spectra = np.zeros((links, 4, states))
        self._updated = np.full(links, _NEVER)
        self._path_spectra = np.zeros((paths, 2, states))
        self._path_volatility = np.ones(paths)
        self._visited = np.full(paths, _NEVER)

    def links(self, links: Ints, time: float) -> Floats:
        """(links, states)."""
        ages = np.maximum(time - self._updated[links], 0)
        return self.dynamics.predict(self._spectra[links, 0], ages, self.volatility[links])

    def view(self, paths: Ints, time: float) -> View:
        padded = self.topology.padded_links[paths]
        used, places = np.unique(padded, return_inverse=True)
        real = used[used < len(self._updated)]
        tails = np.ones((len(real) + 1, self._spectra.shape[-1]))
        tails[:-1] = survival(self.links(real, time))
        product = tails[places[:, 0]]
        for column in places.T[1:]:
            product *= tails[column]
        beliefs = mass(product)
        seen = self._visited[paths] > _NEVER
        beliefs[seen] *= self._correction(paths[seen], time)
        return View(normalised(beliefs), padded, tails, places)

    def _correction(self, paths: Ints, time: float) -> Floats:
        ages = np.maximum(time - self._visited[paths], 0)[:, None]
        volatility = self._path_volatility[paths, None]
        aged = self.dynamics.predict(self._path_spectra[paths], ages, volatility)
        return aged[:, 0] / aged[:, 1]

    def visit(self, path: int, time: float) -> "Visit":
        """One path as it stands before a measurement."""
        links = self.topology.path_links[path]
        ages = np.maximum(time - self._updated[links], 0)
        values = self.dynamics.predict_with_tangents(
            self._spectra[links], ages, self.volatility[links]
        )
        belief = minimum(values[:, 0])
        if self._visited[path] > _NEVER:
            belief = normalised(belief * self._correction(np.array([path]), time)[0])
        hazards = values[:, 0] / survival(values[:, 0])
        return Visit(path, time, links, values, belief, hazards / hazards.sum(axis=0))

    def condition(self, visit: "Visit", likelihood: Floats) -> Floats:
        """Take in a positive `likelihood` (states,) of the path's PAB.

        Returns (links, 3): each link's part of the gradient of the log-evidence.
        """
        links = visit.links
        values = visit.values * min_messages(visit.values[:, 0], likelihood)[:, None]
        values /= values[:, :1].sum(axis=2, keepdims=True)
        scores = values[:, 1:].sum(axis=2)
        values[:, 1:] -= scores[:, :, None] * values[:, :1]
        self._spectra[links] = to_spectrum(values)
        self._updated[links] = self._visited[visit.path] = visit.time
        posterior = normalised(visit.belief * likelihood)
        self._path_spectra[visit.path] = to_spectrum(np.stack([posterior, minimum(values[:, 0])]))
        self._path_volatility[visit.path] = visit.blame(posterior) @ self.volatility[links]
        return scores

    def learn(self, links: Ints, scores: Floats) -> None:
        """Move the mesh's dynamics, and each link's own drift, up the gradient."""
        self.dynamics.fit.climb(scores.sum(axis=0))
        own = np.clip(scores[:, 0], -2, 2)
        evidence = _VOLATILITY_MEMORY * self._volatility_evidence[links] + own**2
        self._volatility_evidence[links] = evidence
        moved = self.volatility[links] * np.exp(own / (_VOLATILITY_PRECISION + evidence))
        self.volatility[links] = np.clip(moved, 1 / _MOST_VOLATILITY, _MOST_VOLATILITY)

    def rerouted(self, topology: Topology, time: float) -> "LinkFilter":
        """A filter for new routes, which keeps what still holds."""
        old, new = self.topology, LinkFilter(topology, self.dynamics)
        before = self.links(np.arange(len(old.links)), time)
        unknown = new.links(np.array([0]), time)[0]
        for link, origins in enumerate(topology.link_origins(old)):
            if not origins:
                continue
            parts = [unknown] if _members(topology, [link]) - _members(old, origins) else []
            for origin in origins:
                whole = _members(old, [origin]) <= _members(topology, [link])
                parts.append(before[origin] if whole else _part_of(before[origin], unknown))
            new._spectra[link, 0] = to_spectrum(minimum(np.array(parts)))
            new._updated[link] = time
            new.volatility[link] = self.volatility[origins[0]]
        moved = set(topology.moved_from(old))
        kept = np.flatnonzero([route not in moved for route in topology.paths])
        both = [self.view(kept, time).beliefs, new.view(kept, time).beliefs]
        new._path_spectra[kept] = to_spectrum(np.stack(both, axis=1))
        new._visited[kept] = time
        return new


@dataclass(frozen=True)
class Visit:
    """`values` (links, 4, states) are the links' beliefs and tangents, `belief` is the path's, and
    `shares` (links, states) says which link sets the PAB, for each state that it may have."""

    path: int
    time: float
    links: Ints
    values: Floats
    belief: Floats
    shares: Floats

    def blame(self, belief: Floats) -> Floats:
        """(links,): the probability that each link is the bottleneck."""
        return self.shares @ belief


def _members(topology: Topology, links: list[int]) -> set[str]:
    names = [topology.links[link] for link in links]
    return {member for name in names for member in topology.members.get(name, (name,))}


def _part_of(whole: Floats, unknown: Floats) -> Floats:
    """A part of a logical link is as likely to have been its narrowest as to be any wider."""
    return (whole + unknown * np.cumsum(whole / survival(unknown))) / 2
