"""Count joint exceedances in block-bootstrap resamples, for the error of χ, without building or sorting them."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import Vector, choose_less, load, splat, store


@inner
def _depth_of_top(copies: np.ndarray, blocks: np.ndarray, top: int) -> Vector:
    """Return how far down a series' descending order each of 16 resamples goes to collect `top` observations.

    `blocks` holds the block of each observation in that order, and `copies` (block, lane) says how often each block
    is in each resample.
    """
    collected = depth = splat(np.uint32(0))
    for block in blocks:
        depth += choose_less(collected, top, 1, 0)
        collected += load(copies, block)
    return depth


@kernel("void(u4[:, :, ::1], i8[:, ::1], i8[:, ::1], i8, u4[:, ::1])")
def joint_counts(copies: np.ndarray, blocks: np.ndarray, places: np.ndarray, top: int, out: np.ndarray) -> None:
    """Count, in each resample, the observations that are among the `top` largest of both series.

    `copies` (batch, block, lane) says how often each block is in each resample. `blocks[s]` holds the blocks of
    series s's largest observations, largest first, and `places[s]` the place in that list of each observation that
    is in both lists. The counts go to `out` (batch, lane).
    """
    for batch in range(len(copies)):
        weights = copies[batch]
        first, second = _depth_of_top(weights, blocks[0], top), _depth_of_top(weights, blocks[1], top)
        count = splat(np.uint32(0))
        for i in range(places.shape[1]):
            weight = choose_less(splat(np.uint32(places[0, i])), first, load(weights, blocks[0, places[0, i]]), 0)
            count += choose_less(splat(np.uint32(places[1, i])), second, weight, 0)
        store(out, batch, count)
