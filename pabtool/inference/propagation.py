"""Loopy belief propagation on one slice's factor graph of links, paths and measurements."""

import numpy as np

from pabtool.arrays import Floats, Ints
from pabtool.inference.minfactor import (
    from_log,
    min_messages,
    pack,
    packed_minimum,
    path_beliefs,
    to_log,
)
from pabtool.topology.model import Topology


class FactorGraph:
    """Independent priors (links, grid), and a likelihood on each path that has been measured.

    An unmeasured path sends flat messages, so it takes no part in sweeps. After new evidence only
    the paths across a link whose belief moved by more than `tolerance` (in total variation) send
    again, for `max_sweeps` at most: on a graph with loops, messages need not settle.
    """

    def __init__(
        self, topology: Topology, priors: Floats, tolerance: float = 0.01, max_sweeps: int = 5
    ) -> None:
        self.topology = topology
        self.tolerance, self.max_sweeps = tolerance, max_sweeps
        self._lengths = (topology.padded_links < len(topology.links)).sum(axis=1)
        self._first_edge = np.cumsum(self._lengths) - self._lengths
        self._measured = np.zeros(len(topology.paths), dtype=bool)
        self._log_likelihoods = np.zeros((len(topology.paths), priors.shape[1]))
        self._log_messages = np.zeros((self._lengths.sum(), priors.shape[1]))
        self.restart(priors)

    @property
    def measured(self) -> Ints:
        return np.flatnonzero(self._measured)

    def restart(self, priors: Floats) -> None:
        """Forget all measurements, and begin again from these priors."""
        for path in self.measured:
            self._log_likelihoods[path] = 0
            self._log_messages[self._edges(path)] = 0
        self._measured[:] = False
        self.priors = priors
        self.link_beliefs = priors.copy()
        self._log_beliefs = to_log(priors)

    def add(self, path: int, log_likelihood: Floats) -> None:
        """Multiply a path's likelihood by this one, without telling its links yet."""
        self._log_likelihoods[path] += log_likelihood
        self._measured[path] = True

    def propagate(self, paths: Ints) -> None:
        """Spread the likelihoods of `paths` through the graph."""
        for sweep in range(self.max_sweeps):
            if not len(paths):
                return
            alone = paths[0] if sweep == 0 and len(paths) == 1 else None
            stale = np.zeros_like(self._measured)
            for link in self.sweep(paths):
                stale[self.topology.link_paths[link]] = True
            if alone is not None:
                # A path's own messages are no news to it.
                stale[alone] = False
            paths = np.flatnonzero(stale & self._measured)

    def sweep(self, paths: Ints) -> Ints:
        """Let `paths` send their messages, all at once. Returns the links that moved."""
        paths, edges, links, counts = self._packed(paths)
        likelihoods = from_log(self._log_likelihoods[paths])
        # In place where possible: fresh memory costs more here than the arithmetic does.
        messages = min_messages(self._incoming(edges, links), likelihoods, counts)
        np.log(messages, out=messages)
        change = self._log_messages[edges]
        self._log_messages[edges] = messages
        _add_rows(self._log_beliefs, links, np.subtract(messages, change, out=change))
        touched = np.unique(links)
        beliefs = from_log(self._log_beliefs[touched])
        moved = np.abs(beliefs - self.link_beliefs[touched]).sum(axis=1) > 2 * self.tolerance
        self.link_beliefs[touched] = beliefs
        return touched[moved]

    def beliefs(self, paths: Ints) -> Floats:
        """(paths, grid): the marginal posteriors."""
        beliefs = path_beliefs(self.link_beliefs, self.topology.padded_links[paths])
        rows = np.flatnonzero(self._measured[paths])
        if len(rows):
            rows = rows[self._longest_first(paths[rows])]
            measured, edges, links, counts = self._packed(paths[rows])
            prior = packed_minimum(self._incoming(edges, links), counts)
            beliefs[rows] = from_log(to_log(prior) + self._log_likelihoods[measured])
        return beliefs

    def prior_messages(self) -> tuple[Ints, Floats]:
        """For each link of each measured path: the link, and Pr(the path's outcomes | the link's
        rate), up to a factor, when the path's other links follow their priors."""
        paths, _, links, counts = self._packed(self.measured)
        likelihoods = from_log(self._log_likelihoods[paths])
        return links, min_messages(self.priors[links], likelihoods, counts)

    def rerouted(self, topology: Topology, fresh: Floats) -> "FactorGraph":
        """The same knowledge on new routes. A link that is new has its prior from `fresh`.

        The likelihood of a path that moved is about its old route, so what it told the links there
        becomes part of their priors.
        """
        old = self.topology
        kept = []
        log_priors = to_log(self.priors)
        for path in self.measured:
            if not has_moved(path, old, topology):
                kept.append(path)
            else:
                log_priors[old.path_links[path]] += self._log_messages[self._edges(path)]
        known, priors = from_log(log_priors), fresh.copy()
        for link, origins in enumerate(topology.link_origins(old)):
            if origins:
                priors[link] = packed_minimum(known[origins], [1] * len(origins))[0]
        graph = FactorGraph(topology, priors, self.tolerance, self.max_sweeps)
        for path in kept:
            graph.add(path, self._log_likelihoods[path])
        graph.propagate(graph.measured)
        return graph

    def _incoming(self, edges: Ints, links: Ints) -> Floats:
        """What each link believes without the message that it has along this edge."""
        logs = self._log_beliefs[links]
        logs -= self._log_messages[edges]
        return from_log(logs, out=logs)

    def _edges(self, path: int) -> slice:
        return slice(self._first_edge[path], self._first_edge[path] + self._lengths[path])

    def _longest_first(self, paths: Ints) -> Ints:
        return np.argsort(-self._lengths[paths], kind="stable")

    def _packed(self, paths: Ints) -> tuple[Ints, Ints, Ints, list[int]]:
        """The paths in packed order, their edges, each edge's link, and the counts."""
        paths = paths[self._longest_first(paths)]
        rows, places, counts = pack(self._lengths[paths])
        owners = paths[rows]
        links = self.topology.padded_links[owners, places]
        return paths, self._first_edge[owners] + places, links, counts


def uniform_priors(topology: Topology, rates: Floats) -> Floats:
    """(links, grid): uniform over the rate range, however the grid's steps grow."""
    steps = np.gradient(rates)
    return np.tile(steps / steps.sum(), (len(topology.links), 1))


def has_moved(path: int, old: Topology, new: Topology) -> bool:
    """Whether a path crosses other physical links, however they are merged into logical ones."""
    return old.physical_links(old.paths[path]) != new.physical_links(new.paths[path])


def _add_rows(total: Floats, rows: Ints, values: Floats) -> None:
    """`total[rows] += values` where rows repeat. `add.at` is quick on flat arrays only."""
    size = total.shape[1]
    np.add.at(total.reshape(-1), (rows[:, None] * size + np.arange(size)).ravel(), values.ravel())
