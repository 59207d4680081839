"""Measure what pooling needs of each pair, and the sampling errors of those measurements."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from tailpipe.estimates.angular import ANGLES, shares
from tailpipe.estimates.time_blocks import block_count
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.sample import count_at, norm_of_sizes, on_margins
from tailpipe.settings.method import PathSettings

# The places in a pair's vector of statistics. The covariates are the rank correlation, the correlation of extremeness
# in either direction, and χ averaged over wide levels and over those up to the panel's level.
HALF = len(ANGLES) // 2  # the number of angles above 0 and up to ½
COVARIATES, CHI, SKEW = slice(0, 4), 4, 5
SYMMETRIC, ANTISYMMETRIC = slice(6, 6 + HALF), slice(6 + HALF, 6 + 2 * HALF)

GROUPS = 16  # the blocks of time are dealt into this many groups, which give 15 balanced splits into halves
_WIDE_LEVEL = 0.2
_FEWEST_IN_HALF = 10
_CACHED_HALVES = 64

Pair = Sequence[Member]


class _Scores(NamedTuple):
    """Functions of one member's ranks. The dot product of two members' `rank` or `extremeness` is a correlation."""

    rank: np.ndarray
    extremeness: np.ndarray
    nearness: np.ndarray  # falls from its largest value, at the most extreme rank, to 0 at the wide level


@once_per_member
def _scores(member: Member) -> _Scores:
    depth = (member.depths - 0.5) / len(member.depths)
    rank = 1 - 2 * depth
    extremeness = np.square(np.square(rank))
    extremeness -= extremeness.mean()
    rank, extremeness = (score / max(np.sqrt(score @ score), 1e-9) for score in (rank, extremeness))
    return _Scores(rank, extremeness, np.maximum(_WIDE_LEVEL - depth, 0) * (2 / _WIDE_LEVEL**2 / len(depth)))


@lru_cache(maxsize=4096)
def exceedance_count(level: float, size: int) -> int:
    """Return the number of exceedances at a level, which is at least 1 however short the pair's history."""
    return max(int(count_at(level, size)), 1)


def measure(pair: Pair, level: float, settings: PathSettings, with_angles: bool) -> np.ndarray:
    """Return a pair's statistics. Swapping the members only changes the signs of SKEW and ANTISYMMETRIC."""
    first, second = map(_scores, pair)
    top = exceedance_count(level, len(first.rank))
    deepest = np.maximum(pair[0].depths, pair[1].depths)
    joint = deepest[deepest <= top]
    out = np.empty(ANTISYMMETRIC.stop if with_angles else CHI + 1, np.float32)
    out[COVARIATES] = (
        first.rank @ second.rank,
        first.extremeness @ second.extremeness,
        np.minimum(first.nearness, second.nearness).sum(),
        2 * (len(joint) * (top + 0.5) - joint.sum()) / top**2,
    )
    out[CHI] = min(len(joint) / top, 1)  # ties can give more
    if with_angles:
        out[SKEW] = first.extremeness @ second.rank - second.extremeness @ first.rank
        out[SYMMETRIC], out[ANTISYMMETRIC] = _angular_parts(pair, top, settings)
    return out


def _angular_parts(pair: Pair, top: int, settings: PathSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return half the sum and half the difference of the two members' distribution functions of share, up to ½.

    Observations tied with the smallest exceedance count too, and a share of exactly ½ counts half to each side.
    """
    sizes = on_margins(pair, settings)
    sizes = sizes if settings.margins == "rank" else [np.abs(size) for size in sizes]
    radii = norm_of_sizes(sizes, settings.norm).astype(np.float32)
    (rows,) = (radii >= max(np.partition(radii, -top)[-top], 1e-37)).nonzero()
    if not len(rows):  # a half-sample of unranked values may be all 0
        return np.zeros(HALF), np.zeros(HALF)
    first, second = shares(np.array([size[rows] for size in sizes]), settings.norm)
    bins = np.minimum((np.minimum(first, second) * (2 * HALF)).astype(np.intp), HALF - 1)
    both, difference = np.bincount(bins, minlength=HALF), np.bincount(bins, np.sign(second - first), HALF)
    return both.cumsum() / (2 * len(rows)), difference.cumsum() / (2 * len(rows))


def as_cdf(symmetric: np.ndarray, antisymmetric: np.ndarray) -> np.ndarray:
    """Join the two parts into (pair, angle) distribution functions. Sorting makes them monotone, and adds no error."""
    zeros = np.zeros((len(symmetric), 1))
    mirrored = (1 - symmetric + antisymmetric)[:, -2::-1]
    return np.sort(np.clip(np.hstack([zeros, symmetric + antisymmetric, mirrored, zeros + 1]), 0, 1))


def sampling_errors(
    members_of: Callable[[int], Pair], pairs: Sequence[int], statistics: Callable[[Pair], np.ndarray]
) -> np.ndarray:
    """Return (split, pair, statistic) draws of the statistics' sampling errors, scaled to one observation.

    Each is the difference between two halves of the blocks of time, ranked anew (balanced repeated replication). Whole
    blocks keep serial dependence. All pairs are split alike, which keeps the dependence between pairs.
    """
    times = np.sort(np.concatenate([members_of(pair)[0].times[::4] for pair in pairs]))
    rounds = -(-block_count(4 * len(times) / len(pairs)) // GROUPS)
    groups = np.random.default_rng(0).permuted(np.tile(np.arange(GROUPS), (rounds, 1)), axis=1).ravel()  # of each block
    edges, errors = times[np.arange(1, len(groups)) * len(times) // len(groups)], []
    for signs in hadamard(GROUPS)[1:, groups]:
        halves_of = lru_cache(_CACHED_HALVES)(partial(_halves, edges=edges, in_first=signs > 0))
        for pair in pairs:
            members = members_of(pair)
            if halves := list(zip(*map(halves_of, members), strict=True)):
                sizes = [len(half[0].times) for half in halves]
                errors.append((statistics(halves[0]) - statistics(halves[1])) * (np.prod(sizes) / sum(sizes)) ** 0.5)
            else:
                errors.append(np.nan * statistics(members))
    return np.reshape(errors, (GROUPS - 1, len(pairs), -1))


def _halves(member: Member, edges: np.ndarray, in_first: np.ndarray) -> list[Member]:
    """Split a member by the blocks of time between these edges. Return no halves if one would be nearly empty."""
    rows = in_first[edges.searchsorted(member.times, "right")]
    if not _FEWEST_IN_HALF <= np.count_nonzero(rows) <= len(rows) - _FEWEST_IN_HALF:
        return []
    return [Member(member.values[half], member.times[half], "upper") for half in (rows, ~rows)]
