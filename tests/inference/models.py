"""Plain, slow versions of the method, to compare with."""

from functools import reduce
from itertools import accumulate, product

import numpy as np

from pabtool import Measurement


def chirp(path, pab, time=0.0, low=1.0, high=100.0):
    """A chirp without noise."""
    rates = np.linspace(low, high, 60)
    return Measurement(path, time, rates, rates <= pab, np.arange(60))


def enumerate_marginals(topology, priors, likelihoods):
    """The links' and the paths' posteriors, from every combination of the links' rates."""
    count, size = priors.shape
    links, paths = np.zeros((count, size)), np.zeros((len(topology.paths), size))
    for rates in map(np.array, product(range(size), repeat=count)):
        least = [rates[route].min() for route in topology.path_links]
        weight = priors[range(count), rates].prod()
        weight *= np.prod([likelihood[least[path]] for path, likelihood in likelihoods.items()])
        links[range(count), rates] += weight
        paths[range(len(paths)), least] += weight
    return links / links.sum(axis=1, keepdims=True), paths / paths.sum(axis=1, keepdims=True)


class MatrixPropagation:
    """Belief propagation as the paper has it: a sum over the other links for each link, with the
    minimum of two rates as a B×B matrix."""

    def __init__(self, topology, priors, likelihoods):
        self.routes, self.likelihoods = topology.path_links, likelihoods
        self.size = priors.shape[1]
        self.least = np.minimum.outer(np.arange(self.size), np.arange(self.size))
        self.log_beliefs = np.log(priors)
        self.log_messages = [np.zeros((len(route), self.size)) for route in self.routes]

    def sweep(self):
        new = [np.log(self.messages(path)) for path in range(len(self.routes))]
        for route, before, after in zip(self.routes, self.log_messages, new, strict=True):
            self.log_beliefs[route] += after - before
        self.log_messages = new

    def messages(self, path):
        incoming = self.incoming(path)
        if len(incoming) == 1:
            return self.likelihoods[path][None]
        matrix = self.likelihoods[path][self.least]
        others = (np.delete(incoming, place, axis=0) for place in range(len(incoming)))
        return np.array([matrix @ reduce(self.minimum, beliefs) for beliefs in others])

    def incoming(self, path):
        return normalised(self.log_beliefs[self.routes[path]] - self.log_messages[path])

    def minimum(self, first, second):
        return np.bincount(self.least.ravel(), np.outer(first, second).ravel())

    def link_beliefs(self):
        return normalised(self.log_beliefs)


class SharedMatrixPropagation(MatrixPropagation):
    """The same, tuned: a path's links share their sums in a forward and a backward pass."""

    def messages(self, path):
        incoming, expected = self.incoming(path), self.likelihoods[path]
        before = list(accumulate(incoming[:-1], self.minimum))
        messages = np.empty_like(incoming)
        for place in range(len(incoming) - 1, 0, -1):
            matrix = expected[self.least]
            messages[place], expected = matrix @ before[place - 1], matrix @ incoming[place]
        messages[0] = expected
        return messages


def normalised(logs):
    values = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return values / values.sum(axis=-1, keepdims=True)
