"""Rank one member of a cell. A series has the same ranks in all its groups on the same dates, so they are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailpipe.method.ties import long_runs, refuse_pegged, run_edges

_KEPT_OBSERVATIONS = 3_000_000  # about 120 MB, and enough for 500 series of 5,000 days


@dataclass(frozen=True, eq=False)
class Member:
    """One member's observations, ranked. Cells share it, so its arrays must not be changed."""

    values: np.ndarray  # turned so that the tail of interest is the upper
    order: np.ndarray  # the observations, largest first
    depths: np.ndarray  # 1 for the largest, ties sharing their mean
    frechet: np.ndarray  # the depths on the unit Fréchet scale
    long_runs: list[tuple[int, int]]  # the stretches of `order` that share a value and could fill a level


Ranker = Callable[[str, np.ndarray, str], Member]


class ByContent:
    """A copy of an array as the key of a cache. Only its end is hashed, since comparing is faster than hashing."""

    def __init__(self, array: np.ndarray) -> None:
        self._bytes, self._dtype = array.tobytes(), array.dtype

    def __hash__(self) -> int:
        return hash(self._bytes[-256:]) ^ len(self._bytes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self._bytes == other._bytes

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self._bytes, self._dtype)


def rank_member(name: str, values: np.ndarray, tail: str) -> Member:
    """Rank a member's finite values from this tail's end. Raises Unusable if they are too tied."""
    upwards = turned(values, tail)
    order, descending = _largest_first(upwards)
    depths, runs = np.empty(len(values)), []
    if (descending[1:] == descending[:-1]).any():
        refuse_pegged(name, values, tail)
        runs = long_runs(edges := run_edges(descending))
        depths[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    else:
        depths[order] = np.arange(1.0, len(values) + 1)
    return Member(upwards, order, depths, frechet(depths), runs)


def remembering_ranker(longest: int) -> Ranker:
    """Return a `rank_member` that remembers its latest members, of up to `longest` observations each."""

    @lru_cache(maxsize=members_to_keep(longest))
    def remembered(name: str, values: ByContent, tail: str) -> Member:
        return rank_member(name, values.array, tail)

    return lambda name, values, tail: remembered(name, ByContent(values), tail)


def members_to_keep(longest: int) -> int:
    """Return how many members of up to `longest` observations a cache may hold."""
    return min(max(_KEPT_OBSERVATIONS // max(longest, 1), 2), 4096)


def turned(values: np.ndarray, tail: str) -> np.ndarray:
    """Turn values so that this tail of theirs becomes the upper one."""
    return np.abs(values) if tail == "abs" else -values if tail == "lower" else values


def frechet(depths: np.ndarray) -> np.ndarray:
    """Put depths, with observations along the last axis, on the unit Fréchet scale: 1 / log(n / (rank - ½))."""
    points = depths.shape[-1] + 0.5 - depths
    np.log(np.divide(depths.shape[-1], points, out=points), out=points)
    return np.reciprocal(points, out=points)


def _largest_first(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the values from the largest down, and the values in that order.

    A plain sort, with each position packed into its value's last bits, is faster than argsort.
    """
    last_bits = (1 << len(values).bit_length()) - 1
    keys = values.view(np.int64) & ~last_bits
    keys |= np.arange(len(values))
    keys.view(np.float64).sort()
    order = keys[::-1] & last_bits
    descending = values[order]
    if (descending[1:] > descending[:-1]).any():  # some differed only in those bits; a merge sort has little to do
        mended = np.argsort(-descending, kind="stable")
        return order[mended], descending[mended]
    return order, descending
