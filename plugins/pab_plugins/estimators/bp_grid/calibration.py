"""What long trains show and chirps cannot: the way from a chirp's PAB to a flow's.

The PAB of a flow is min(chirp PAB · e^bias, cap). The *bias* is a small error of the chirp model
and belongs to the bottleneck link. A *cap* is a token bucket deep enough to pass every chirp; any
link may have one, so caps have a filter of their own, which only trains inform.
"""

import numpy as np
from scipy.special import ndtr

from pab_plugins.estimators.bp_grid.dynamics import Clock, Dynamics
from pab_plugins.estimators.bp_grid.links import LinkFilter, View, Visit, mass, normalised
from pabtool import Bools, Floats, Ints, Measurement, Topology
from pabtool.inference import min_messages, survival

_BIAS_SPREAD = 0.03
_LEAST_BIAS_SPREAD = 0.01
# The model of a noisy link is off by this share of its noise, however often it is measured.
_MISFIT = 0.15
# Chirps that read far too high are explained by a cap. A few links make them read far too low.
_BIASES = np.linspace(-0.06, 0.6, 67)
_FAR_BIAS = 0.02 * normalised(np.where(_BIASES > 0, np.exp(-_BIASES / 0.2), 0))
# Each train elsewhere makes a link's bias this much less certain, towards its first uncertainty.
_BIAS_RELAX = 0.01
_JUMP = 0.25
# The prior probability that the longest path has a cap.
_CAPPED_PATHS = 0.15
# The mean and variance of a cap's log error. Trains read it a little high: they go faster than the
# PAB, and a policer's bucket adds more to a faster flow.
_CAP_BIAS = (-0.01, 0.02**2)
_POLICER_LOSS = 0.03
_POLICER_STRAIN = 0.05


class Calibration:
    """`states` are the grid's rates and one for open."""

    def __init__(self, topology: Topology, states: Floats, clock: Clock) -> None:
        self.states = states
        self._cap_share = _CAPPED_PATHS / topology.padded_links.shape[1]
        dynamics = Dynamics(len(states) - 1, clock, 0.2, 0.01, open_share=1 - self._cap_share)
        self.caps = LinkFilter(topology, dynamics)
        links = len(topology.links)
        self._bias, self._variance = np.zeros(links), np.full(links, _BIAS_SPREAD**2)
        self._policed, self._policed_at = np.zeros(links), np.zeros(links)
        self._hinted: Bools = np.zeros(links, bool)
        self._suspects: Bools = np.zeros(len(topology.paths), bool)
        self._warps: dict[tuple[int, int], Floats] = {}

    def absorb(self, train: Measurement, visit: Visit, likelihood: Floats) -> Floats:
        """Take in the likelihood of a flow's PAB, and return that of the chirps' PAB."""
        cap = self.caps.visit(visit.path, visit.time)
        blame = visit.blame(visit.belief)
        link = visit.links[blame.argmax()]
        biases = normalised(np.exp(-((_BIASES - self._bias[link]) ** 2) / self._variance[link] / 2))
        biases += _FAR_BIAS
        # Chirps would undo a fall that is really a cap's, and the train's word would be lost. So
        # a train is judged against the core of the belief, without its tails.
        core = normalised(visit.belief**2)
        uncapped = core @ self._warp(self._bias[link], self._variance[link])
        to_uncapped, to_cap = min_messages(np.stack([uncapped, cap.belief]), likelihood)
        self.caps.condition(cap, to_cap)

        shifted = np.interp(np.exp(_BIASES)[:, None] * self.states, self.states, to_uncapped)
        shifted[:, -1] = to_uncapped[-1]
        self._learn_bias(visit.links, blame, normalised(biases * (shifted @ core)))
        capped = normalised(cap.belief * to_cap)
        binds = capped[:-1] @ survival(uncapped)[1:]
        self._learn_policers(train, visit.links, cap.blame(capped) if binds > 0.5 else blame)
        self._find_suspects(visit.time)
        return biases @ shifted

    def follow(self, visit: Visit, posterior: Floats) -> None:
        """Forget the bias of a path that chirps have seen jump. It belonged to the old bottleneck,
        or to a train that saw the jump first."""
        before, after = (self.states[(x.cumsum() < 0.5).sum()] for x in (visit.belief, posterior))
        if abs(np.log(after / before)) > _JUMP:
            self._bias[visit.links], self._variance[visit.links] = 0, _BIAS_SPREAD**2

    def flow_beliefs(self, paths: Ints, view: View, time: float, spreads: Floats) -> Floats:
        """(paths, states): from a view of what chirps see. `spreads` is each link's noise."""
        variances = self._variance + (_MISFIT * spreads) ** 2
        keys = np.rint(100 * self._bias) * 1000 + np.rint(100 * np.sqrt(variances))
        links, beliefs = view.narrowest(), np.empty_like(view.beliefs)
        for key in np.unique(keys[links]):
            rows = np.flatnonzero(keys[links] == key)
            link = links[rows[0]]
            beliefs[rows] = view.beliefs[rows] @ self._warp(self._bias[link], variances[link])
        if (rows := np.flatnonzero(self._suspects[paths])).size:
            caps = self.caps.view(paths[rows], time).beliefs @ self._warp(*_CAP_BIAS)
            beliefs[rows] = mass(survival(beliefs[rows]) * survival(caps))
        return beliefs

    def capped_links(self, beliefs: Floats, time: float) -> Floats:
        """The `beliefs` (links, states) of every link, lowered by the caps that trains found."""
        links = np.flatnonzero(self._hinted)
        beliefs[links] = mass(survival(beliefs[links]) * survival(self.caps.links(links, time)))
        return beliefs

    def bias_error(self, view: View) -> Floats:
        """(paths,): the relative error that one train could remove from each path's bias."""
        return (1 - view.beliefs[:, -1]) * np.sqrt(self._variance[view.narrowest()]) / 2

    def flags(self, chirps: LinkFilter, time: float) -> dict[int, str]:
        policed = np.append(self._policed, 0)[chirps.topology.padded_links].sum(axis=1)
        flags = dict.fromkeys(np.flatnonzero(policed > 0.7).tolist(), "policed")
        if (paths := np.flatnonzero(self._suspects)).size:
            wider = survival(chirps.view(paths, time).beliefs)[:, 1:]
            binds = (self.caps.view(paths, time).beliefs[:, :-1] * wider).sum(axis=1)
            for path in paths[binds > 0.8].tolist():
                flags[path] = "policed" if policed[path] > 0.1 else "shaped"
        return flags

    def carry(self, topology: Topology, origins: Ints, time: float) -> None:
        """Move to new routes. Each new link takes after an old one; -1 stands for none."""
        self.caps = self.caps.rerouted(topology, time)
        self._bias = np.append(self._bias, 0)[origins]
        self._variance = np.append(self._variance, _BIAS_SPREAD**2)[origins]
        self._policed = np.append(self._policed, 0)[origins]
        self._policed_at = np.append(self._policed_at, 0)[origins]
        self._find_suspects(time)

    def _learn_bias(self, links: Ints, blame: Floats, posterior: Floats) -> None:
        mean = posterior @ _BIASES
        variance = max(posterior @ (_BIASES - mean) ** 2, _LEAST_BIAS_SPREAD**2)
        self._variance += _BIAS_RELAX * (_BIAS_SPREAD**2 - self._variance)
        weights = blame / blame.max()
        self._bias[links] += weights * (mean - self._bias[links])
        self._variance[links] += weights * (variance - self._variance[links])

    def _learn_policers(self, train: Measurement, links: Ints, blame: Floats) -> None:
        """A policer drops the excess and delays nothing. A queue fills before it drops."""
        if train.rate_out is None:
            return
        rate = train.rate_in[0]
        undelayed = (1 - train.loss) * rate < (1 + _POLICER_STRAIN) * train.rate_out[0]
        if train.loss > _POLICER_LOSS and undelayed:
            self._policed[links], self._policed_at[links] = blame, train.rate_out[0]
        else:
            self._policed[links] *= rate < 1.1 * self._policed_at[links]

    def _find_suspects(self, time: float) -> None:
        """Only caps that a train has hinted at count in estimates: the prior alone would put a
        long tail under every path."""
        topology = self.caps.topology
        capped = 1 - self.caps.links(np.arange(len(topology.links)), time)[:, -1]
        self._hinted = capped > 3 * self._cap_share
        self._suspects = np.append(self._hinted, False)[topology.padded_links].sum(axis=1) > 0

    def _warp(self, bias: float, variance: float) -> Floats:
        """(states, states): where a log-normal factor takes each state. Open stays open."""
        key = round(100 * bias), round(100 * variance**0.5)
        if key not in self._warps:
            if len(self._warps) * len(self.states) ** 2 > 2e6:
                self._warps.clear()
            logs = np.log(self.states[:-1])
            edges = np.append((logs[1:] + logs[:-1]) / 2, 1.5 * logs[-1] - 0.5 * logs[-2])
            below = ndtr((edges - logs[:, None] - key[0] / 100) / (key[1] / 100))
            warp = np.eye(len(self.states))
            warp[:-1] = np.diff(below, prepend=0, append=1)
            self._warps[key] = warp
        return self._warps[key]
