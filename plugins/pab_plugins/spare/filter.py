"""The filter: a belief for each link, and for each probed path what only its own probes know."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pab_plugins.spare import steadiness
from pab_plugins.spare.beliefs import aged, blurred, mass, normalised, unknown
from pab_plugins.spare.groups import Groups, link_count
from pabtool import Floats, Ints, Topology
from pabtool.inference import min_messages, survival

MOST_PATHS = 12_000
"""Probed paths that are remembered, at 9 kB each. Beyond that the longest unprobed one goes."""

_NEVER = -1e15
# How often a link is no wider than the mesh's paths, and how often one between two groups is.
_CLOSED, _PAIR_CLOSED = 0.5, 0.1
# Such a link is like those paths within this log spread. The whole grid counts as two paths, and
# keeps a tenth of the weight.
_LIKENESS, _GRID_WEIGHT = 0.8, (2.0, 0.1)
# Behind several queues, two paths read one link this differently.
_PATH_ERROR = 0.025
# For routes that are seen, partly unseen and untraced: how often a path is unlike its links, ...
_ASTRAY = np.array([0.02, 0.08, 0.05])
# ... how often it is taken to have a link of its own, and as how many paths that guess counts.
_PRIVATE = ((0.02, 20.0), (0.3, 6.0), (0.2, 10.0))
# A path that has agreed with its links is unlike them no more often than this.
_LEAST_ASTRAY = 0.004
# A link is taken to move once in this many seconds, with the weight of one such move.
_USUAL_STAY, _STAYS, _MEMORY = 1000.0, (5.0, 20_000.0), 0.998
# Probes in quick succession still allow for a move between them.
_LEAST_MOVES = 2e-4
_PRIVATE_LINK, _OWN, _SHARED = range(3)


@dataclass(frozen=True)
class Visit:
    """One path just before a measurement.

    `links` are its traced and inferred links, and `stored` their beliefs as last updated. `chain`
    (links + 1, grid) has them as of now, `moves` later, and then the path's private link.
    """

    path: int
    time: float
    links: Ints
    ages: Floats
    moves: Floats
    stored: Floats
    chain: Floats
    astray: float
    correction: Floats
    belief: Floats


def _blame(chain: Floats, belief: Floats) -> Floats:
    """Pr(each link of the `chain` is the bottleneck) of a path with that `belief`."""
    hazards = chain / survival(chain)
    return (hazards / hazards.sum(axis=0)) @ belief


class LinkFilter:
    """Assumed-density filtering of  path ≈ min(traced links, inferred links, private link).

    Independent links cannot say "one of us is at 30", so their minimum is vaguer than a measurement
    was. Each probed path therefore keeps its exact posterior beside that minimum. Both age alike,
    and their ratio corrects the minimum when the path is next read. So a path's own measurements
    win, until others bring news of its links.

    Links are numbered as in the topology; then comes the padding, and then those of `groups`.
    Without `hidden_links`, the topology is taken to be the whole truth.
    """

    _ARRAYS = ("values", "updated", "movement", "record", "private", "census", "paths", "visits")

    def __init__(
        self, topology: Topology, rates: Floats, groups: Groups, hidden_links: bool = True
    ) -> None:
        self.topology, self.groups, self.hidden_links = topology, groups, hidden_links
        self.step = float(np.log(rates[1] / rates[0]))
        self._size, self._padding = len(rates), len(topology.links)
        links = self._padding + 1 + link_count(groups.count)
        self._closed = np.where(np.arange(links) < links - groups.count**2, _CLOSED, _PAIR_CLOSED)
        self.census = np.zeros(self._size)
        self._take_census()
        self.values = np.full((links, self._size), 1 / self._size, np.float32)
        self.updated = np.full(links, _NEVER)
        # Moves seen and seconds watched, for each link and in the last row for the mesh.
        self.movement = np.zeros((links + 1, 2))
        self.record = steadiness.no_record()
        self._take_hazard()
        self.private = np.array([(share * weight, weight) for share, weight in _PRIVATE])
        self.slots: dict[int, int] = {}
        self.paths = np.zeros((0, 3, self._size), np.float32)
        # When each slot's path was probed, its moves per second, and Pr(it is unlike its links).
        self.visits = np.zeros((0, 3))

    def take_after(self, old: "LinkFilter") -> None:
        """Keep what was learned of the mesh as a whole."""
        self.movement[-1], self.census = old.movement[-1], old.census
        self.record = old.record
        self._take_census()
        self._take_hazard()

    def _take_hazard(self) -> None:
        """Most readings of a large mesh say little, and then only confirm what was counted."""
        moves, seconds = self.movement[-1]
        counted = float((1 + moves) / (_USUAL_STAY + seconds))
        self.usual_hazard = min(counted, steadiness.highest_hazard(self.record))

    def hazards(self, links: Ints) -> Floats:
        """Moves per second: each link's own record, with the mesh's as the prior."""
        moves, seconds = self.movement[links].T
        return 1 / np.clip((1 / self.usual_hazard + seconds) / (1 + moves), *_STAYS)

    def links(self, links: Ints, time: float) -> Floats:
        """(links, grid)."""
        moves = self.hazards(links) * np.maximum(time - self.updated[links], 0)
        return self._aged(links, self.values[links].astype(float), moves)

    def tails(self, links: Ints, time: float) -> Floats:
        """(links, grid): Pr(link ≥ rate), which for the padding is 1."""
        tails = survival(self.links(links, time))
        tails[links == self._padding] = 1
        return tails

    def view(self, paths: Ints, time: float) -> Floats:
        """(paths, grid)."""
        padded = np.column_stack([self.topology.links_of(paths), self._inferred(paths)])
        used, places = np.unique(padded, return_inverse=True)
        tails, kinds = self.tails(used, time), self._kinds(paths)
        slots = np.array([self.slots.get(path, -1) for path in paths.tolist()], np.int64)
        probed, private = slots >= 0, self._private_priors()[kinds]
        own = self._own(slots[probed], private[probed], time, 0.0)
        private[probed] = own[:, _PRIVATE_LINK]
        product = survival(private)
        for column in places.T[(padded != self._padding).any(axis=0)]:
            product *= tails[column]
        astray = _ASTRAY[kinds]
        astray[probed] = self.visits[slots[probed], 2]
        beliefs = self._shared(product, astray[:, None])
        beliefs[probed] *= own[:, _OWN] / own[:, _SHARED]
        return normalised(beliefs)

    def visit(self, path: int, time: float, doubt: float = 0.0) -> Visit:
        """`doubt` adds to the moves that are expected of the path, and of its bottleneck."""
        paths = np.array([path])
        links = np.append(self.topology.path_links[path], self._inferred(paths))
        links, kinds = links[links != self._padding], self._kinds(paths)
        ages = np.maximum(time - self.updated[links], 0)
        moves, stored = self.hazards(links) * ages + _LEAST_MOVES, self.values[links].astype(float)
        private, correction = self._private_priors()[kinds], np.ones(self._size)
        if (slot := self.slots.get(path)) is not None:
            own = self._own(np.array([slot]), private, time, doubt + _LEAST_MOVES)
            private, correction = own[:, _PRIVATE_LINK], own[0, _OWN] / own[0, _SHARED]
            if doubt:
                before = self.paths[slot].astype(float)
                blame = _blame(np.vstack([stored, before[_PRIVATE_LINK]]), before[_OWN])
                moves = moves + doubt * blame[:-1] / blame.max()
        chain = np.vstack([self._aged(links, stored, moves), private])
        astray = _ASTRAY[kinds[0]] if slot is None else self.visits[slot, 2]
        belief = normalised(self._minimum(chain, astray) * correction)
        return Visit(path, time, links, ages, moves, stored, chain, astray, correction, belief)

    def condition(self, visit: Visit, likelihood: Floats, restless: float = 0.0) -> Floats:
        """Take in a positive `likelihood` (grid,), and return the path's posterior.

        A link's message is E[correction·likelihood] / E[correction], over the other links. So a
        reading that only repeats what the path knew says nothing about which link is to blame.
        The path is taken to move at least `restless` times a second.
        """
        messages = self._messages(visit, visit.correction * likelihood)
        if visit.path in self.slots:
            messages /= self._messages(visit, visit.correction)
        after, posterior = normalised(visit.chain * messages), normalised(visit.belief * likelihood)
        blame = _blame(after, posterior)
        self._count_moves(visit, messages[:-1], blame[:-1], restless)
        self.values[visit.links] = after[:-1]
        self.updated[visit.links] = np.maximum(self.updated[visit.links], visit.time)
        slot = self._slot(visit.path)
        astray = self._astray(visit, likelihood)
        self.paths[slot] = after[-1], posterior, self._minimum(after, astray)
        hazard = float(blame @ self.hazards(np.append(visit.links, -1)))
        self.visits[slot] = visit.time, max(hazard, restless), astray
        return posterior

    def count_rate(self, path: int) -> None:
        """Learn which rates are usual, from a path that was just placed."""
        self.census = self.census + np.append(self.paths[self.slots[path], _OWN, :-1], 0)
        self._take_census()

    def count_private(self, path: int) -> None:
        """Learn how common private links are, from a path that was just placed."""
        closed = 1 - self.paths[self.slots[path], _PRIVATE_LINK, -1]
        self.private[self._kinds(np.array([path]))[0]] += closed, 1

    def _take_census(self) -> None:
        # Were all rates as likely, any two paths that agree would seem to prove a shared link.
        weights = blurred(self.census[None], _LIKENESS, self.step)[0]
        weights += (_GRID_WEIGHT[0] + _GRID_WEIGHT[1] * self.census.sum()) / self._size
        self._usual = normalised(weights)

    def _aged(self, links: Ints, stored: Floats, moves: Floats) -> Floats:
        return aged(stored, moves, unknown(self._usual, self._closed[links]), self.step)

    def _shared(self, tails: Floats, astray: Floats | float) -> Floats:
        """(paths, grid): what its links say of a path, from the product of their survivals."""
        beliefs = normalised(blurred(mass(tails), _PATH_ERROR, self.step))
        return (1 - astray) * beliefs + astray * self._usual

    def _minimum(self, chain: Floats, astray: float) -> Floats:
        return self._shared(survival(chain).prod(axis=0, keepdims=True), astray)[0]

    def _astray(self, visit: Visit, likelihood: Floats) -> float:
        """Pr(the path is unlike its links), given all its readings."""
        usual, evidence = (
            _ASTRAY[self._kinds(np.array([visit.path]))[0]],
            visit.correction * likelihood,
        )
        found = usual * (self._usual @ evidence) / (self._minimum(visit.chain, usual) @ evidence)
        return float(np.clip(found, _LEAST_ASTRAY, usual))

    def _messages(self, visit: Visit, likelihood: Floats) -> Floats:
        """`_shared` backwards, and then the minimum."""
        near = blurred(likelihood[None] / likelihood.max(), _PATH_ERROR, self.step)[0]
        near *= (1 - visit.astray) * likelihood.max()
        return min_messages(visit.chain, near + visit.astray * (self._usual @ likelihood))

    def _count_moves(self, visit: Visit, messages: Floats, blame: Floats, least: float) -> None:
        """One step of online EM, for each link as far as it is the bottleneck."""
        kept = np.exp(-visit.moves)
        if_still, either = (
            (beliefs * messages).sum(axis=1) for beliefs in (visit.stored, visit.chain[:-1])
        )
        moved = 1 - kept * if_still / either
        ratios = np.clip((either / if_still - kept) / (1 - kept), 1e-6, 1e6)
        self.record = steadiness.recorded(self.record, visit.ages, ratios, blame)
        # After a long gap a link has moved anyway, and how often cannot be told.
        weights = blame * (visit.moves < 3)
        moves = np.maximum(moved * visit.moves / -np.expm1(-visit.moves), least * visit.ages)
        counts = weights[:, None] * np.column_stack([moves, visit.ages])
        self.movement[visit.links] = _MEMORY * self.movement[visit.links] + counts
        self.movement[-1] = _MEMORY * self.movement[-1] + counts.sum(axis=0)
        self._take_hazard()

    def _inferred(self, paths: Ints) -> Ints:
        return self._padding + 1 + self.groups.links(self.topology.path_hosts[paths])

    def _kinds(self, paths: Ints) -> Ints:
        return (~self.topology.seen(paths)).astype(np.int64) + ~self.topology.traced(paths)

    def _private_priors(self) -> Floats:
        return unknown(self._usual, self.hidden_links * self.private[:, 0] / self.private[:, 1])

    def _own(self, slots: Ints, private: Floats, time: float, doubt: float) -> Floats:
        """(slots, 3, grid): the private link, the path's posterior and its links' minimum, aged."""
        visited, hazards, _ = self.visits[slots].T
        moves = (hazards * np.maximum(time - visited, 0) + doubt)[:, None]
        fresh = unknown(self._usual, _CLOSED)
        priors = np.stack(np.broadcast_arrays(private, fresh, fresh), axis=1)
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

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name).copy() for name in self._ARRAYS}
        used = {name: arrays[name][: len(self.slots)] for name in ("paths", "visits")}
        return arrays | used | {"slots": np.array(list(self.slots.items()), np.int64)}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name in self._ARRAYS:
            setattr(self, name, arrays.get(name, getattr(self, name)).copy())
        self.slots = dict(arrays["slots"].tolist())
        self._take_census()
        self._take_hazard()
