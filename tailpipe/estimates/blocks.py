"""Standard errors that allow for clustering, from sums over blocks of neighbouring observations."""

import math

import numpy as np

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
    deviations = sums - sums.sum() / len(sums)
    return float(deviations @ deviations) * len(sums) / (len(sums) - 1)
