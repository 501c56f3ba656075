"""The filter: a belief for each link, and for each probed path what only its own probes know."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pab_plugins.spare.beliefs import aged, mass, normalised, unknown
from pab_plugins.spare.groups import Groups
from pabtool import Floats, Ints, Topology
from pabtool.inference import min_messages, survival

MOST_PATHS = 12_000
"""Probed paths that are remembered, at 9 kB each. Beyond that the longest unprobed one goes."""

_NEVER = -1e15
# Most links are far wider than any path that crosses them.
_CLOSED = 0.3
# A link is taken to move once in this many seconds, with the weight of one such move.
_USUAL_STAY = 1000.0
_STAYS = (5.0, 20_000.0)
_MEMORY = 0.998
# Probes in quick succession still allow for a move between them.
_LEAST_MOVES = 2e-4
# For routes that are seen, partly unseen and untraced: how often a path is taken to have a link of
# its own, and as how many paths that guess counts.
_PRIVATE = ((0.02, 20.0), (0.6, 4.0), (0.2, 10.0))
_PRIVATE_LINK, _OWN, _SHARED = range(3)


@dataclass(frozen=True)
class Visit:
    """One path just before a measurement.

    `links` are its traced links and then its inferred one. `stored` and `before` (links + 1, grid)
    are their beliefs and its private link's, as last updated and as of now. `moves` are the moves
    that were expected in between.
    """

    path: int
    time: float
    links: Ints
    ages: Floats
    moves: Floats
    stored: Floats
    before: Floats
    attached: float
    correction: Floats
    belief: Floats

    @property
    def chain(self) -> Floats:
        """`before` as the path sees it."""
        return _attach(self.before, self.attached)


def _attach(beliefs: Floats, attached: float) -> Floats:
    """A path that does not cross its inferred link after all finds that link open."""
    chain = beliefs.copy()
    chain[-2] *= attached
    chain[-2, -1] += 1 - attached
    return chain


def _minimum(chain: Floats) -> Floats:
    return normalised(mass(survival(chain).prod(axis=0)))


class LinkFilter:
    """Assumed-density filtering of  path = min(traced links, inferred link, private link).

    Independent links cannot say "one of us is at 30", so their minimum is vaguer than a measurement
    was. Each probed path therefore keeps its exact posterior beside that minimum. Both age alike,
    and their ratio corrects the minimum when the path is next read. So a path's own measurements
    win, until others bring news of its links.

    Links are numbered as in the topology; then comes the padding, and then those of `groups`.
    """

    def __init__(self, topology: Topology, rates: Floats, groups: Groups) -> None:
        self.topology, self.groups = topology, groups
        self.step = float(np.log(rates[1] / rates[0]))
        self._size, self._padding = len(rates), len(topology.links)
        links = self._padding + 1 + groups.count**2
        self._prior = unknown(self._size, _CLOSED)
        self.values = np.tile(self._prior.astype(np.float32), (links, 1))
        self.updated = np.full(links, _NEVER)
        # Moves seen and seconds watched, for each link and in the last row for the mesh.
        self.movement = np.zeros((links + 1, 2))
        self.private = np.array([(share * weight, weight) for share, weight in _PRIVATE])
        self.slots: dict[int, int] = {}
        self.paths = np.zeros((0, 3, self._size), np.float32)
        # When each slot's path was probed, its moves per second, and Pr(it crosses its group link).
        self.visits = np.zeros((0, 3))

    def hazards(self, links: Ints) -> Floats:
        """Moves per second: each link's own record, with the mesh's as the prior."""
        moves, seconds = self.movement[-1]
        stay = (_USUAL_STAY + seconds) / (1 + moves)
        moves, seconds = self.movement[links].T
        return 1 / np.clip((stay + seconds) / (1 + moves), *_STAYS)

    def links(self, links: Ints, time: float) -> Floats:
        """(links, grid)."""
        moves = self.hazards(links) * np.maximum(time - self.updated[links], 0)
        return aged(self.values[links].astype(float), moves, self._prior, self.step)

    def view(self, paths: Ints, time: float) -> Floats:
        """(paths, grid)."""
        inferred, attached = self._inferred(paths)
        padded = np.column_stack([self.topology.links_of(paths), inferred])
        used, places = np.unique(padded, return_inverse=True)
        tails = survival(self.links(used, time))
        tails[used == self._padding] = 1
        slots = np.array([self.slots.get(path, -1) for path in paths.tolist()], np.int64)
        probed, slots = slots >= 0, slots[slots >= 0]
        attached[probed] = self.visits[slots, 2]
        product = 1 - attached[:, None] * (1 - tails[places[:, -1]])
        for column in places.T[:-1]:
            product *= tails[column]
        kinds = self._kinds(paths)
        private = self._private_priors()[kinds]
        own = self._own(slots, private[probed], time, 0.0)
        private[probed] = own[:, _PRIVATE_LINK]
        beliefs = mass(product * survival(private))
        beliefs[probed] *= own[:, _OWN] / own[:, _SHARED]
        return normalised(beliefs)

    def visit(self, path: int, time: float, doubt: float = 0.0) -> Visit:
        """`doubt` adds to the moves that are expected of every link."""
        inferred, attachment = self._inferred(np.array([path]))
        links = np.append(self.topology.path_links[path], inferred)
        ages = np.maximum(time - self.updated[links], 0)
        doubt += _LEAST_MOVES
        moves, stored = self.hazards(links) * ages + doubt, self.values[links].astype(float)
        private = self._private_priors()[self._kinds(np.array([path]))]
        correction, attached = np.ones(self._size), float(attachment[0])
        if (slot := self.slots.get(path)) is not None:
            own = self._own(np.array([slot]), private, time, doubt)
            private, correction = own[:, _PRIVATE_LINK], own[0, _OWN] / own[0, _SHARED]
            attached = self.visits[slot, 2]
        before = np.vstack([aged(stored, moves, self._prior, self.step), private])
        belief = normalised(_minimum(_attach(before, attached)) * correction)
        return Visit(path, time, links, ages, moves, stored, before, attached, correction, belief)

    def condition(self, visit: Visit, likelihood: Floats, restless: float = 0.0) -> Floats:
        """Take in a positive `likelihood` (grid,), and return the path's posterior.

        A link's message is E[correction·likelihood] / E[correction], over the other links. So a
        reading that only repeats what the path knew says nothing about which link is to blame.
        The path is taken to move at least `restless` times a second.
        """
        chain = visit.chain
        messages = min_messages(chain, visit.correction * likelihood)
        if visit.path in self.slots:
            messages /= min_messages(chain, visit.correction)
        crossing = visit.attached * (visit.before[-2] @ messages[-2])
        attached = crossing / (crossing + (1 - visit.attached) * messages[-2, -1])
        messages[-2] = visit.attached * messages[-2] + (1 - visit.attached) * messages[-2, -1]
        after = normalised(visit.before * messages)
        posterior, chain = normalised(visit.belief * likelihood), _attach(after, attached)

        hazards = chain / survival(chain)
        blame = (hazards / hazards.sum(axis=0)) @ posterior
        self._count_moves(visit, messages[:-1], blame[:-1], restless)
        self.values[visit.links] = after[:-1]
        self.updated[visit.links] = np.maximum(self.updated[visit.links], visit.time)
        slot = self._slot(visit.path)
        self.paths[slot] = after[-1], posterior, _minimum(chain)
        hazard = blame @ self.hazards(np.append(visit.links, -1))
        self.visits[slot] = visit.time, max(hazard, restless), attached
        return posterior

    def count_private(self, path: int) -> None:
        """Learn how common private links are, from a path that has just been placed."""
        closed = 1 - self.paths[self.slots[path], _PRIVATE_LINK, -1]
        self.private[self._kinds(np.array([path]))[0]] += closed, 1

    def _count_moves(self, visit: Visit, messages: Floats, blame: Floats, least: float) -> None:
        """One step of online EM, for each link as far as it is the bottleneck."""
        stayed = np.exp(-visit.moves) * (visit.stored * messages).sum(axis=1)
        moved = 1 - stayed / (visit.before[:-1] * messages).sum(axis=1)
        # After a long gap a link has moved anyway, and how often cannot be told.
        weights = blame * (visit.moves < 3)
        moves = np.maximum(moved * visit.moves / -np.expm1(-visit.moves), least * visit.ages)
        counts = weights[:, None] * np.column_stack([moves, visit.ages])
        self.movement[visit.links] = _MEMORY * self.movement[visit.links] + counts
        self.movement[-1] = _MEMORY * self.movement[-1] + counts.sum(axis=0)

    def _inferred(self, paths: Ints) -> tuple[Ints, Floats]:
        links, attached = self.groups.links(self.topology.path_hosts[paths])
        return self._padding + 1 + links, attached

    def _kinds(self, paths: Ints) -> Ints:
        return (~self.topology.seen(paths)).astype(np.int64) + ~self.topology.traced(paths)

    def _private_priors(self) -> Floats:
        return unknown(self._size, self.private[:, 0] / self.private[:, 1])

    def _own(self, slots: Ints, private: Floats, time: float, doubt: float) -> Floats:
        """(slots, 3, grid): the private link, the path's posterior and its links' minimum, aged."""
        visited, hazards, _ = self.visits[slots].T
        moves = (hazards * np.maximum(time - visited, 0) + doubt)[:, None]
        priors = np.stack(np.broadcast_arrays(private, self._prior, self._prior), axis=1)
        return aged(self.paths[slots].astype(float), moves, priors, self.step)

    def _slot(self, path: int) -> int:
        slot = self.slots.pop(path, None)
        if slot is None and len(self.slots) == MOST_PATHS:
            slot = self.slots.pop(next(iter(self.slots)))
        elif slot is None:
            slot = len(self.slots)
            if slot == len(self.paths):
                room = min(2 * slot + 8, MOST_PATHS)
                self.paths = np.resize(self.paths, (room, *self.paths.shape[1:]))
                self.visits = np.resize(self.visits, (room, 3))
        self.slots[path] = slot
        return slot

    _ARRAYS = ("values", "updated", "movement", "private", "paths", "visits")

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name).copy() for name in self._ARRAYS}
        used = {name: arrays[name][: len(self.slots)] for name in ("paths", "visits")}
        return arrays | used | {"slots": np.array(list(self.slots.items()), np.int64)}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name in self._ARRAYS:
            setattr(self, name, arrays[name].copy())
        self.slots = dict(arrays["slots"].tolist())
