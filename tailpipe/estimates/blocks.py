"""Standard errors that allow for clustering, from sums over blocks of neighbouring observations."""

import math
from collections.abc import Iterable

import numpy as np

from tailpipe.kernels.estimates.blocks import variance_from_blocks

_MOST_BLOCKS = 200


def block_count(size: int) -> int:
    """Return how many blocks to cut a sample into. Blocks of about √n keep a spell of high volatility together."""
    return min(round(math.sqrt(size)), _MOST_BLOCKS)


def block_sums(rows: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Count these rows, or sum their weights, in each block of a sample of this size."""
    blocks = block_count(size)
    return np.bincount(rows * blocks // size, weights, blocks)


def variance_of_total(sums: np.ndarray) -> float:
    """Estimate the variance of a total from its sums over the blocks, which are taken as independent."""
    return float(variance_from_blocks(sums.astype(np.float64)))


def is_sorted(values: Iterable[np.ndarray]) -> bool:
    """Say whether (member, observation) values are sorted by a member. Neighbouring rows are then no episode."""
    return any(_is_monotone(member[:8].tolist()) and _is_monotone(member.tolist()) for member in values)


def _is_monotone(values: list[float]) -> bool:
    ascending = sorted(values)
    return values == ascending or values[::-1] == ascending


def shuffled_rows(size: int) -> np.ndarray:
    """Return a fixed random order for sorted observations, whose blocks would otherwise look clustered."""
    return np.random.RandomState(0).permutation(size)
