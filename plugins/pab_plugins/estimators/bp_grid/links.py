"""The filter: a belief for each link, and what each path's last measurement added to it."""

import numpy as np

from pab_plugins.estimators.bp_grid.dynamics import (
    E, FLOOR, Dynamics, from_spectrum, to_belief, to_spectrum,
)
from pabtool.arrays import Floats, Ints
from pabtool.topology.model import Topology

_NEVER = -1e15
MEM, CORR = E("MEM", 1), E("CORR", 1)


def survival(b):
    return np.cumsum(b[..., ::-1], axis=-1)[..., ::-1]


def mass(s):
    m = s.copy()
    m[..., :-1] -= s[..., 1:]
    return np.maximum(m, 1e-200)


def normalised(b):
    return b / b.sum(axis=-1, keepdims=True)


def minimum(b):
    return normalised(mass(survival(b).prod(axis=-2)))


def messages(b, like):
    s = survival(b)
    others = s.prod(axis=0) / s
    out = like * others
    out[:, 1:] += np.cumsum(like * mass(others), axis=1)[:, :-1]
    return out, others


class LinkFilter:
    def __init__(self, topology: Topology, dynamics: Dynamics) -> None:
        self.topology, self.dynamics = topology, dynamics
        states = len(dynamics.prior)
        self._spectra = np.zeros((len(topology.links), 4, states))
        self._updated = np.full(len(topology.links), _NEVER)
        self._visited = np.full(len(topology.paths), _NEVER)
        self._summary = np.zeros((len(topology.paths), 2, states))
        self._memory: dict[int, Floats] = {}

    def links(self, links: Ints, time: float) -> Floats:
        ages = np.maximum(time - self._updated[links], 0)
        return to_belief(self.dynamics.predict(self._spectra[links, 0], ages))

    def _correction(self, paths: Ints, time: float) -> Floats:
        ages = np.maximum(time - self._visited[paths], 0)
        both = to_belief(self.dynamics.predict(self._summary[paths], ages[:, None]))
        return (both[:, 0] / both[:, 1]) ** CORR

    def survivals(self, paths: Ints, time: float) -> tuple[Floats, Ints]:
        padded = self.topology.padded_links[paths]
        links, places = np.unique(padded, return_inverse=True)
        real = links[links < len(self._updated)]
        table = np.ones((len(links), self._spectra.shape[-1]))
        table[: len(real)] = survival(self.links(real, time))
        return table, places.reshape(padded.shape)

    def paths(self, paths: Ints, time: float, parts=None) -> Floats:
        table, places = parts or self.survivals(paths, time)
        above = table[places[:, 0]]
        for column in places.T[1:]:
            above *= table[column]
        beliefs = mass(above)
        seen = self._visited[paths] > _NEVER
        beliefs[seen] *= self._correction(paths[seen], time)
        return normalised(beliefs)

    def condition(self, path: int, time: float, likelihood: Floats) -> Floats:
        links = self.topology.path_links[path]
        ages = np.maximum(time - self._updated[links], 0)
        state = from_spectrum(self.dynamics.predict_with_tangents(self._spectra[links], ages))
        beliefs = state[:, 0] = np.maximum(state[:, 0], FLOOR)
        cavity, carried = beliefs, 1.0
        if path in self._memory:
            read = minimum(beliefs) * self._correction(np.array([path]), time)[0]
            if MEM:
                age = np.array([[time - self._visited[path]]])
                before, after = to_belief(self.dynamics.predict(self._memory[path], age))
                cavity = normalised(beliefs * before / after)
                if MEM == 1:
                    carried = read / minimum(cavity)
                else:
                    carried = minimum(after) * self._correction(np.array([path]), time)[0] / minimum(before)
        else:
            read = minimum(beliefs)
        sent, others = messages(cavity, likelihood * carried)
        exact = normalised((minimum(cavity) * carried if MEM == 2 else read) * likelihood)
        blame = (cavity * others * likelihood * carried).sum(axis=1)
        gain = cavity * sent / beliefs
        state *= gain[:, None]
        sums = state.sum(axis=2, keepdims=True)
        state /= sums[:, :1]
        scores = sums[:, 1:] / sums[:, :1]
        state[:, 1:] -= scores * state[:, :1]
        self.dynamics.learn(scores.sum(axis=0)[:, 0])
        self._spectra[links] = to_spectrum(state)
        self._updated[links] = self._visited[path] = time
        self._memory[path] = np.stack([to_spectrum(cavity), self._spectra[links, 0]])
        self._summary[path] = to_spectrum(np.stack([exact, minimum(state[:, 0])]))
        self.blame = normalised(blame)
        return exact
