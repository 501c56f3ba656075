"""The paths that one turn looks at, and what is remembered of those that were probed."""

from collections.abc import Mapping

import numpy as np

from pab_plugins.checkpoints import Learner
from pabtool import Bools, Floats, Ints

# So many take about a millisecond to weigh. A third are the best of the turn before.
_CANDIDATES, _SHORTLIST = 96, 32
# Random draws find enough candidates while a sixteenth of the paths is allowed.
_DRAWS = 1024
# No path waits much longer than this many turns of a round robin, however sure its belief.
_PATIENCE = 10


def looked_up(values: Mapping[int, float], paths: Ints, default: float = 0.0) -> Floats:
    return np.array([values.get(path, default) for path in paths.tolist()], float)


class Candidates(Learner):
    """Of a small mesh, every allowed path. Of a larger one: the best of the last turn, some at
    random, the next of a round robin, and the `recent` ones measured, in case of a surprise."""

    learned = ("_turn", "_asked", "_failures", "_shortlist", "_recent")

    def __init__(self, recent: int, rng: np.random.Generator) -> None:
        self._most_recent, self._rng = recent, rng
        self._turn = 0
        self._asked: dict[int, int] = {}
        self._failures: dict[int, int] = {}
        self._shortlist: Ints = np.empty(0, np.int64)
        self._recent: Ints = np.empty(0, np.int64)

    def next_turn(self, allowed: Bools) -> Ints:
        self._turn += 1
        wanted = _CANDIDATES - _SHORTLIST
        drawn = self._rng.integers(len(allowed), size=_DRAWS if len(allowed) > _DRAWS else 0)
        drawn = drawn[allowed[drawn]][:wanted]
        if len(drawn) < wanted:
            paths = np.flatnonzero(allowed)
            if len(paths) <= _CANDIDATES:
                return paths
            drawn = self._rng.choice(paths, wanted)
        chosen = np.concatenate((self._shortlist, drawn, self._recent, [self._turn % len(allowed)]))
        return np.unique(chosen[allowed[chosen]])

    def failures(self, paths: Ints) -> Floats:
        """How many probes in a row have failed on each path."""
        return looked_up(self._failures, paths)

    def pick(self, paths: Ints, scores: Floats, mesh_size: int) -> int:
        """The place in `paths` of the one to probe: the best, unless one is overdue."""
        waited = self._turn - looked_up(self._asked, paths)
        row = int(waited.argmax() if waited.max() > _PATIENCE * mesh_size else scores.argmax())
        self._asked[int(paths[row])] = self._turn
        self._shortlist = paths[np.argsort(-scores)[:_SHORTLIST]]
        return row

    def measured(self, path: int) -> None:
        self._failures.pop(path, None)
        self._recent = np.append(self._recent, path)[-self._most_recent :]

    def failed(self, path: int) -> None:
        self._failures[path] = self._failures.get(path, 0) + 1
