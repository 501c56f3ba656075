"""Recorded links, and the patterns that cross traffic follows."""

import math
import random
import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

from pabtool.errors import PabError

PACKET_SIZE = 1400
CHANCE_BYTES = 1500

_MAX_BYTES = 50_000_000
_WORD = re.compile(r'[^\s,;"]+')
# A pattern repeats after this many packets: 7 s at 100 Mbit/s, far longer than any probe.
_PATTERN_LENGTH = 65_536
# Bursty traffic comes in runs of this mean length, about a TCP window, at this many times its mean.
_RUN_PACKETS, _PEAK = 20, 4


@lru_cache(16)
def read_chances(path: str) -> Sequence[float]:
    """The seconds at which a traced link can deliver 1,500 bytes. It repeats after the last."""
    return array("d", (ms / 1e3 for (ms,) in _rows(path, 1, "a time in ms")))


@lru_cache(16)
def read_packets(path: str) -> Sequence[tuple[float, ...]]:
    """The time and size of each recorded packet."""
    return list(_rows(path, 2, "a time in seconds and a size in bytes"))


def mean_rate(path: str, start: float = 0.0, end: float | None = None) -> float:
    """A traced link's Mbit/s between two times, in seconds since it was set; by default, of all."""
    chances = read_chances(path)
    end = start + chances[-1] if end is None else end

    def until(time: float) -> float:
        rounds, rest = divmod(time, chances[-1])
        return rounds * len(chances) + bisect_right(chances, rest)

    return (until(end) - until(start)) * CHANCE_BYTES * 8e-6 / (end - start)


@cache
def pattern(traffic: str) -> Sequence[tuple[float, float]]:
    """Each packet's size and the gap after it. Gaps are in bytes, and add up to what the sizes do,
    so that dividing them by any rate gives traffic with exactly that mean."""
    rng = random.Random(0)
    sizes: list[float] = [PACKET_SIZE] * _PATTERN_LENGTH
    if traffic == "poisson":
        gaps = [rng.expovariate(1) for _ in sizes]
    elif traffic == "bursty":
        pause = _RUN_PACKETS * (_PEAK - 1)
        gaps = [1 + (rng.random() < 1 / _RUN_PACKETS) * rng.expovariate(1 / pause) for _ in sizes]
    else:
        packets = read_packets(traffic)
        sizes = [min(max(round(size), 64), 1500) for _, size in packets[:-1]]
        gaps = [after[0] - before[0] for before, after in pairwise(packets)]
    scale = sum(sizes) / sum(gaps)
    return [(size, gap * scale) for size, gap in zip(sizes, gaps, strict=True)]


def _rows(path: str, width: int, expected: str) -> Iterator[tuple[float, ...]]:
    """Rows of numbers, of which the first is a time that never falls."""
    from pabtool.textio import read_text  # Most labs have no trace, and start sooner without it.

    first, last = math.inf, 0.0
    for number, line in enumerate(read_text(Path(path), limit=_MAX_BYTES).splitlines(), 1):
        words = _WORD.findall(line)
        row = tuple(map(_number, words))
        if not words or (first == math.inf and math.isnan(row[-1]) and math.isnan(row[0])):
            continue  # A blank line, or a title.
        if len(row) != width or not all(0 <= value < math.inf for value in row):
            raise PabError(f"{path}, line {number}: expected {expected}, not {line[:40]!r}")
        if row[0] < last:
            raise PabError(f"{path}, line {number}: the time goes back; sort the lines by time")
        first, last = min(first, row[0]), row[0]
        yield row
    if last - first < 1e-6:
        raise PabError(f"{path} needs lines at two or more times, each with {expected}")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
