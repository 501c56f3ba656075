"""Token buckets deep enough to pass every chirp: a flow's PAB is min(the chirps' PAB, a *cap*).

Any link may have one, so caps have a filter of their own, which only calibration trains inform.
"""

import numpy as np

from pab_plugins.checkpoints import Learner
from pab_plugins.estimators.bp_grid.beliefs import Visit, chance_below, minimum, normalised
from pab_plugins.estimators.bp_grid.dynamics import Clock, Dynamics
from pab_plugins.estimators.bp_grid.flows import warped
from pab_plugins.estimators.bp_grid.links import LinkFilter, carried
from pabtool import Floats, Ints, Measurement, Topology
from pabtool.inference import min_messages

# The prior probability that the longest path has a cap. Tuned: the sampler's trains follow from it.
_CAPPED_PATHS = 0.15
# People set caps, so they drift a hundredth as fast as loads start out, and jump a fifth as often.
_DRIFT, _JUMPS = 0.2, 0.01
# A cap counts in estimates once trains have made it this many times as likely as it was. The prior
# alone would put a long tail under every path. Tuned.
_HINT = 3
# The mean and spread of a cap's log error. Trains read it a little high: they go faster than the
# PAB, and a policer's bucket adds more to a faster flow. Tuned in the lab.
_CAP_ERROR = (-0.01, 0.02)
# Tuned in the lab: a policer loses at least this share of a train, delays the rest by at most this
# strain, and is cleared by a train that passes this many times as fast as it let through.
_POLICER_LOSS, _POLICER_STRAIN, _CLEARED = 0.03, 0.05, 1.1
# Tuned in the lab: how sure a flag must be of a cap, of a policer, and of a policer given a cap.
_SURE_CAP, _SURE_POLICER, _LIKELY_POLICER = 0.8, 0.7, 0.1


class Caps(Learner):
    """Which links have a cap, at what rate, and whether it drops packets or delays them."""

    learned = ("filter", "_share", "_hinted", "_policed", "_policed_at")

    def __init__(self, topology: Topology, rates: Floats, clock: Clock) -> None:
        self._rates = rates
        self._share = _CAPPED_PATHS / topology.links_of(np.array([0])).shape[1]
        dynamics = Dynamics(len(rates), clock, _DRIFT, _JUMPS, open_share=1 - self._share)
        self.filter = LinkFilter(topology, dynamics)
        # These have one more place, for the padding of paths.
        self._hinted = np.zeros(len(topology.links) + 1, bool)
        self._policed = np.zeros(len(self._hinted))
        self._policed_at = np.zeros(len(self._hinted))

    def absorb(
        self, train: Measurement, visit: Visit, uncapped: Floats, likelihood: Floats
    ) -> Floats:
        """Take in the likelihood of min(`uncapped`, the cap), and return that of `uncapped`."""
        cap = self.filter.visit(visit.path, visit.time)
        to_uncapped, to_cap = min_messages(np.stack([uncapped, cap.belief]), likelihood)
        self.filter.condition(cap, to_cap)
        capped = normalised(cap.belief * to_cap)
        binds = chance_below(capped, uncapped) > 0.5
        blame = cap.blame(capped) if binds else visit.blame(visit.belief)
        self._learn_policers(train, visit.links, blame)
        self._find_hints(visit.time)
        return to_uncapped

    def lower_paths(self, beliefs: Floats, paths: Ints, time: float) -> Floats:
        """The `beliefs` (paths, states), lowered in place by the caps that trains hinted at."""
        if self._hinted.any() and (rows := self._suspects(paths)).size:
            caps = warped(self.filter.view(paths[rows], time).beliefs, self._rates, *_CAP_ERROR)
            beliefs[rows] = minimum(np.stack([beliefs[rows], caps]))
        return beliefs

    def lower_links(self, beliefs: Floats, time: float) -> Floats:
        """The same for the `beliefs` (links, states) of every link."""
        links = np.flatnonzero(self._hinted)
        beliefs[links] = minimum(np.stack([beliefs[links], self.filter.links(links, time)]))
        return beliefs

    def flags(self, chirps: LinkFilter, time: float) -> dict[int, str]:
        """Of a large mesh, only paths that were probed are flagged."""
        if not (self._hinted.any() or self._policed.any()):
            return {}
        topology = chirps.topology
        paths = chirps.probed if topology.large else np.arange(len(topology.paths))
        policed = self._policed[topology.links_of(paths)].sum(axis=1)
        flags = dict.fromkeys(paths[policed > _SURE_POLICER].tolist(), "policed")
        if (rows := self._suspects(paths)).size:
            caps, uncapped = (f.view(paths[rows], time).beliefs for f in (self.filter, chirps))
            for row in rows[chance_below(caps, uncapped) > _SURE_CAP]:
                flags[int(paths[row])] = "policed" if policed[row] > _LIKELY_POLICER else "shaped"
        return flags

    def carry(self, topology: Topology, origins: list[list[int]], time: float) -> None:
        self.filter = self.filter.rerouted(topology, origins, time)
        self._policed = carried(self._policed, [*origins, []])
        self._policed_at = carried(self._policed_at, [*origins, []])
        self._find_hints(time)

    def _learn_policers(self, train: Measurement, links: Ints, blame: Floats) -> None:
        """A policer drops the excess and delays nothing. A queue fills before it drops."""
        if train.rate_out is None:
            return
        rate = train.rate_in[0]
        undelayed = (1 - train.loss) * rate < (1 + _POLICER_STRAIN) * train.rate_out[0]
        if train.loss > _POLICER_LOSS and undelayed:
            self._policed[links], self._policed_at[links] = blame, train.rate_out[0]
        else:
            self._policed[links] *= rate < _CLEARED * self._policed_at[links]

    def _find_hints(self, time: float) -> None:
        capped = 1 - self.filter.links(np.arange(len(self.filter.topology.links)), time)[:, -1]
        self._hinted = np.append(capped > _HINT * self._share, False)

    def _suspects(self, paths: Ints) -> Ints:
        """The places in `paths` of those that cross a hinted link."""
        return np.flatnonzero(self._hinted[self.filter.topology.links_of(paths)].any(axis=1))
