"""Estimate a total's variance from its sums over blocks of neighbouring observations."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel


@inner
def block_variance(sums: np.ndarray) -> float:
    """Estimate the variance of a total from its sums over the blocks, which are taken as independent."""
    total = squares = 0.0
    for block in sums:
        total += block
    for block in sums:
        squares += (block - total / len(sums)) ** 2
    return squares * len(sums) / (len(sums) - 1)


@kernel("f8(f8[::1])")
def variance_from_blocks(sums: np.ndarray) -> float:
    """Return `block_variance` to a caller in Python."""
    return block_variance(sums)
