"""Standard errors that allow for clustering in time, computed from sums over blocks of consecutive observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailpipe.method.members import Member, once_per_member

MOST_BLOCKS = 200
Z90, Z95 = 1.644854, 1.959964  # normal quantiles for two-sided 90% and 95% intervals


def block_count(size: Any) -> Any:
    """Return the number of blocks of consecutive observations. A length near √n keeps volatile periods together."""
    return np.minimum(np.rint(np.sqrt(size)), MOST_BLOCKS).astype(np.int64)


def block_sums(rows: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Count the observations at indices `rows`, or sum their `weights`, in each time block of a sample of `size`."""
    blocks = block_count(size)
    return np.bincount(rows.astype(np.int64) * blocks // size, weights, blocks)


def variance_of_total(sums: np.ndarray) -> float:
    """Estimate the variance of a total from its sums over blocks of time, treating the blocks as independent."""
    deviations = sums - sums.sum() / len(sums)
    return float((deviations * deviations).sum()) * len(sums) / (len(sums) - 1)


def shuffle_if_sorted(members: Sequence[Member]) -> Sequence[Member]:
    """Return the members, all shuffled in one fixed order if any is sorted by value, which would mimic clustering."""
    return [_shuffled(member) for member in members] if any(member.is_sorted for member in members) else members


@once_per_member
def _shuffled(member: Member) -> Member:
    return Member(member.values[np.random.RandomState(0).permutation(len(member.values))], member.times, "upper")


def variance_inflation(rows: np.ndarray, size: int) -> float:
    """Return the factor, at least 1, by which clustering in time inflates the binomial variance of `len(rows)`."""
    return max(variance_of_total(block_sums(rows, size)) / (len(rows) * (1 - len(rows) / size)), 1.0)
