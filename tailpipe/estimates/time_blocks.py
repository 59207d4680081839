"""Standard errors that allow for clustering, from sums over blocks of neighbouring observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailpipe.method.members import Member, once_per_member

MOST_BLOCKS = 200


def block_count(size: Any) -> Any:
    """Return how many blocks to cut a sample into. Blocks of about √n keep a spell of high volatility together."""
    return np.minimum(np.rint(np.sqrt(size)), MOST_BLOCKS).astype(np.int64)


def block_sums(rows: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Count these rows, or sum their weights, in each block of a sample of this size."""
    blocks = block_count(size)
    return np.bincount(rows.astype(np.int64) * blocks // size, weights, blocks)


def variance_of_total(sums: np.ndarray) -> float:
    """Estimate the variance of a total from its sums over the blocks, which are taken as independent."""
    deviations = sums - sums.sum() / len(sums)
    return float((deviations * deviations).sum()) * len(sums) / (len(sums) - 1)


def shuffled_rows(size: int) -> np.ndarray:
    """Return a fixed random order for sorted observations, whose blocks would otherwise look clustered."""
    return np.random.RandomState(0).permutation(size)


def unsorted(members: Sequence[Member]) -> Sequence[Member]:
    """Return a cell's members as they are, or shuffled alike if the rows are sorted by one of them."""
    return [_shuffled(member) for member in members] if any(member.is_sorted for member in members) else members


@once_per_member
def _shuffled(member: Member) -> Member:
    return Member(member.values[shuffled_rows(len(member.values))], member.times, "upper")


def clustering_of(rows: np.ndarray, size: int) -> float:
    """Return how many times more the number of such rows varies than it would if they came independently."""
    return max(variance_of_total(block_sums(rows, size)) / (len(rows) * (1 - len(rows) / size)), 1.0)
