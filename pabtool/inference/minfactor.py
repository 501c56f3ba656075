"""The factor "a path's PAB is the minimum of its links'", in time linear in the grid.

Beliefs are arrays whose last axis is the rate grid and sums to 1. Messages are built from sums
and products of positive numbers alone, so they stay accurate far out in the tails, which is where
contradictory evidence is settled.

Paths of different lengths are worked on together in a *packed* array (edges, grid): the first
link of every path, then the second link of every path that has one, and so on, with the longest
path first. `counts[k]` is the number of paths that have a link at place k.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pabtool.arrays import Floats, Ints

LOG_FLOOR = -230.0
"""No rate is ever less than e^-230 (1e-100) times as likely as the best, so none is ruled out."""


def from_log(logs: Floats, out: Floats | None = None) -> Floats:
    """Beliefs from unnormalised logarithms."""
    beliefs = np.subtract(logs, logs.max(axis=-1, keepdims=True), out=out)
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
    """For paths of these falling lengths: each packed edge's path and place, and `counts`."""
    present = np.arange(lengths[0])[:, None] < lengths
    places, paths = np.nonzero(present)
    return paths, places, present.sum(axis=1).tolist()


def packed_minimum(beliefs: Floats, counts: Sequence[int]) -> Floats:
    """(paths, grid): as `path_beliefs`, for packed links, and accurate in the tails."""
    least = beliefs[: counts[0]].copy()
    for _, so_far, _ in _running_minimum(beliefs, _above(beliefs), counts):
        least[: len(so_far)] = so_far
    return least


def min_messages(
    beliefs: Floats, likelihood: Floats, counts: Sequence[int] | None = None
) -> Floats:
    """(edges, grid): for each link and rate x, the path's expected likelihood if the link is at x.

    That is L(x)·O(x) + Σ_{m<x} L(m)·(O(m) - O(m+1)), with O the product of the other links' S. It
    is never below the least of L. `likelihood` is (paths, grid) and `beliefs` packed; without
    `counts`, they are (grid,) and (links, grid) of one path.
    """
    counts = counts or [1] * len(beliefs)
    above = _above(beliefs)
    # The minimum of whole paths is not needed, so the longest stop a place short.
    minima = list(_running_minimum(beliefs, above, counts[:-1]))
    # Going backwards, `expected` is the likelihood given the minimum up to and with this link.
    expected = np.array(likelihood, ndmin=2)
    messages, end = np.empty_like(beliefs), len(beliefs)
    for count, (start, before, before_above) in zip(counts[:0:-1], minima[::-1], strict=True):
        rows, end, going_on = slice(start, end), start, expected[:count]
        _expect(going_on, before[:count], before_above[:count], out=messages[rows])
        _expect(going_on, beliefs[rows], above[rows], out=going_on)
    messages[:end] = expected
    return messages


def _above(beliefs: Floats) -> Floats:
    """Pr(PAB > x)."""
    result = np.empty_like(beliefs)
    result[:, -1] = 0
    np.add.accumulate(beliefs[:, :0:-1], axis=1, out=result[:, -2::-1])
    return result


def _running_minimum(
    beliefs: Floats, above: Floats, counts: Sequence[int]
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each place: where its rows end, and the belief and `_above` of the minimum so far."""
    end = 0
    for count in counts:
        link, link_above = beliefs[end : end + count], above[end : end + count]
        if end == 0:
            least, least_above = link, link_above
        else:
            # The minimum is x if it was x and this link is no lower, or was higher and this is x.
            least = least[:count] * (link + link_above) + least_above[:count] * link
            least_above = least_above[:count] * link_above
        end += count
        yield end, least, least_above


def _expect(likelihood: Floats, other: Floats, other_above: Floats, out: Floats) -> None:
    """E[L(min(x, other))] for each x."""
    at_other = np.add.accumulate(likelihood * other, axis=1)
    np.multiply(likelihood, other_above, out=out)
    out += at_other
