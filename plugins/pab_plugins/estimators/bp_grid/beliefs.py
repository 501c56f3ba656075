"""Arithmetic on beliefs, whose last axis has a *state* for each rate on the grid and one more.

That last state, *open*, stands for a PAB above the range. S(x) is Pr(PAB ≥ x).
"""

from dataclasses import dataclass

import numpy as np

from pabtool import Floats, Ints
from pabtool.inference import LOG_FLOOR, min_messages, survival

_LEAST_MASS = np.exp(LOG_FLOOR)


def normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def mass(tails: Floats) -> Floats:
    """p(x) = S(x) - S(x + 1). Rounding never leaves a state impossible."""
    beliefs = tails.copy()
    beliefs[..., :-1] -= tails[..., 1:]
    return np.maximum(beliefs, _LEAST_MASS)


def minimum(beliefs: Floats) -> Floats:
    """The least of the independent variables along the first axis: S(x) = Π S_i(x)."""
    return normalised(mass(survival(beliefs).prod(axis=0)))


def median_state(beliefs: Floats) -> Ints:
    return (beliefs.cumsum(axis=-1)[..., :-1] < 0.5).sum(axis=-1)


def chance_below(first: Floats, second: Floats) -> Floats:
    """Pr(first < second) = Σ p_first(x)·S_second(x + 1)."""
    return (first[..., :-1] * survival(second)[..., 1:]).sum(axis=-1)


def on_grid(beliefs: Floats) -> Floats:
    """Count the open state as the top rate."""
    folded = beliefs[:, :-1].copy()
    folded[:, -1] += beliefs[:, -1]
    return normalised(folded)


def part_of(whole: Floats, prior: Floats) -> Floats:
    """A part of a logical link is as likely to have been its narrowest as to be any wider.

    p(x) = ½·whole(x) + ½·prior(x)·Σ_{v ≤ x} whole(v) / S_prior(v)
    """
    return (whole + prior * np.cumsum(whole / survival(prior))) / 2


def condition(links: Floats, likelihood: Floats) -> tuple[Floats, Floats]:
    """Bayes' rule for the links of one path, given a `likelihood` (states,) of their minimum.

    `links` (links, 1 + parameters, states) has each belief p and its derivatives dp. With m the min
    factor's message and Z = Σ p·m, they become p' = p·m / Z and dp' = dp·m / Z - score·p'.
    Returns those, and each link's score (links, parameters) = d log Z = Σ dp·m / Z.
    """
    posterior = links * min_messages(links[:, 0], likelihood)[:, None]
    posterior /= posterior[:, :1].sum(axis=2, keepdims=True)
    scores = posterior[:, 1:].sum(axis=2)
    posterior[:, 1:] -= scores[:, :, None] * posterior[:, :1]
    return posterior, scores


@dataclass(frozen=True)
class Visit:
    """One path as it stands before a measurement.

    `values` are its `links` as `condition` takes them, and `belief` (states,) is the path's.
    """

    path: int
    time: float
    links: Ints
    values: Floats
    belief: Floats

    @property
    def shares(self) -> Floats:
        """(links, states): Pr(this link is the bottleneck | PAB = x) ∝ its hazard p(x) / S(x)."""
        hazards = self.values[:, 0] / survival(self.values[:, 0])
        return hazards / hazards.sum(axis=0)

    def blame(self, belief: Floats) -> Floats:
        """(links,): the probability that each link is the bottleneck."""
        return self.shares @ belief


@dataclass(frozen=True)
class View:
    """Some paths at one time.

    `beliefs` is (paths, states), `links` is from `Topology.links_of`, and `tails[places]` are the
    S of those links. The last row of `tails` is the padding's.
    """

    beliefs: Floats
    links: Ints
    tails: Floats
    places: Ints

    def blame(self, weights: Floats) -> Floats:
        """As `Visit.blame`, for `weights` (paths, states). Padding gets none."""
        hazards = mass(self.tails) / self.tails
        hazards[-1] = 0
        hazards = hazards[self.places]
        return normalised(np.einsum("pls,ps->pl", hazards, weights / hazards.sum(axis=1)))

    def narrowest(self) -> Ints:
        """(paths,): the link with the lowest mean."""
        means = np.append(self.tails[:-1].sum(axis=1), np.inf)
        places = means[self.places].argmin(axis=1)
        return self.links[np.arange(len(places)), places]
