"""The factor "a path's PAB is the minimum of its links'", in time linear in the grid.

Beliefs are arrays whose last axis is the rate grid and sums to 1. Messages are built from sums
and products of positive numbers alone, so they stay accurate far out in the tails, which is where
contradictory evidence is settled.

Paths of different lengths are worked on together in a *packed* array (edges, grid): the first
link of every path, then the second link of every path that has one, and so on, with the longest
path first. `counts[k]` is the number of paths that have a link at place k.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from pabtool.arrays import Floats, Ints

LOG_FLOOR = -230.0
"""No rate is ever less than e^-230 (1e-100) times as likely as the best, so none is ruled out."""


def from_log(logs: Floats) -> Floats:
    """Beliefs from unnormalised logarithms."""
    beliefs = logs - logs.max(axis=-1, keepdims=True)
    np.exp(np.maximum(beliefs, LOG_FLOOR, out=beliefs), out=beliefs)
    beliefs *= 1 / beliefs.sum(axis=-1, keepdims=True)
    return beliefs


def to_log(beliefs: Floats) -> Floats:
    """Logarithms that are finite even where a belief is zero."""
    return np.log(np.maximum(beliefs, np.finfo(float).tiny))


def survival(beliefs: Floats) -> Floats:
    """S(x) = Pr(PAB ≥ x)."""
    result = np.empty_like(beliefs)
    np.cumsum(beliefs[..., ::-1], axis=-1, out=result[..., ::-1])
    return result


def path_beliefs(link_beliefs: Floats, padded_links: Ints) -> Floats:
    """(paths, grid): the minimum of independent links, from Pr(y ≥ x) = Π S(x).

    `padded_links` is rows of `Topology.padded_links`. Only the links in them are read.
    """
    used, places = np.unique(padded_links, return_inverse=True)
    real = used[used < len(link_beliefs)]
    tails = np.ones((len(real) + 1, link_beliefs.shape[1]))
    tails[:-1] = survival(link_beliefs[real])
    product = tails[places[:, 0]]
    for column in places.T[1:]:
        product *= tails[column]
    product[:, :-1] -= product[:, 1:]
    return product


def pack(lengths: Ints) -> tuple[Ints, Ints, list[int]]:
    """For paths of these falling lengths: each packed edge's path, its place on it, and `counts`."""
    present = np.arange(lengths[0])[:, None] < lengths
    places, paths = np.nonzero(present)
    return paths, places, present.sum(axis=1).tolist()


def packed_minimum(beliefs: Floats, counts: Sequence[int]) -> Floats:
    """(paths, grid): as `path_beliefs`, for packed links, and accurate in the tails."""
    return _forward(beliefs, survival(beliefs), counts)[2]


def min_messages(
    beliefs: Floats, likelihood: Floats, counts: Sequence[int] | None = None
) -> Floats:
    """(edges, grid): for each link and rate x, the path's expected likelihood if the link is at x.

    That is L(x)·O(x) + Σ_{m<x} L(m)·(O(m) - O(m+1)), with O the product of the other links' S. It
    is never below the least of L. `likelihood` is (paths, grid) and `beliefs` packed; without
    `counts`, they are (grid,) and (links, grid) of one path.
    """
    counts = counts or [1] * len(beliefs)
    tails = survival(beliefs)
    before, before_tails, _ = _forward(beliefs, tails, counts)
    # Going backwards, `expected` is the likelihood given the minimum up to and with this link.
    expected = np.array(likelihood, ndmin=2)
    messages = np.empty_like(beliefs)
    for rows, count in _places(counts)[:0:-1]:
        messages[rows] = _expect(expected[:count], before[rows], before_tails[rows])
        expected[:count] = _expect(expected[:count], beliefs[rows], tails[rows])
    messages[: counts[0]] = expected
    return messages


def _places(counts: Sequence[int]) -> list[tuple[slice, int]]:
    return [(slice(end - n, end), n) for n, end in zip(counts, accumulate(counts), strict=True)]


def _forward(
    beliefs: Floats, tails: Floats, counts: Sequence[int]
) -> tuple[Floats, Floats, Floats]:
    """Belief and S of the minimum of the links before each edge, and the belief of whole paths."""
    before, before_tails = np.empty_like(beliefs), np.empty_like(beliefs)
    least, least_tails = beliefs[: counts[0]].copy(), tails[: counts[0]].copy()
    for rows, count in _places(counts)[1:]:
        so_far, so_far_tails = least[:count], least_tails[:count]
        before[rows], before_tails[rows] = so_far, so_far_tails
        # The minimum is x if it was x and this link is no lower, or was higher and this link is x.
        so_far *= tails[rows]
        so_far[:, :-1] += beliefs[rows, :-1] * so_far_tails[:, 1:]
        so_far_tails *= tails[rows]
    return before, before_tails, least


def _expect(likelihood: Floats, other: Floats, other_tails: Floats) -> Floats:
    """E[L(min(x, other))] for each x."""
    result = likelihood * other_tails
    result[:, 1:] += (likelihood * other).cumsum(axis=1)[:, :-1]
    return result
