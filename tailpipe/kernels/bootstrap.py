"""The block bootstrap of χ. Each resample is ranked anew, without being built or sorted."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import Vector, choose_less, load, splat, store


@inner
def _reach(copies: np.ndarray, blocks: np.ndarray, top: int) -> Vector:
    """How far down a series' order each resample goes to collect `top` observations."""
    collected = reach = splat(np.uint32(0))
    for block in blocks:
        reach += choose_less(collected, top, 1, 0)
        collected += load(copies, block)
    return reach


@kernel("void(u4[:, :, ::1], i8[:, ::1], i8[:, ::1], i8, u4[:, ::1])")
def joint_counts(copies: np.ndarray, blocks: np.ndarray, places: np.ndarray, top: int, out: np.ndarray) -> None:
    """Count, in each resample, the observations that are among the `top` largest of both series.

    `copies` (batch, block, lane) says how often each block is in each resample. `blocks[s]` holds
    the blocks of series s's largest observations, largest first, and `places[s]` the place in that
    list of each observation that is in both lists.
    """
    for batch in range(len(copies)):
        weights = copies[batch]
        first, second = _reach(weights, blocks[0], top), _reach(weights, blocks[1], top)
        count = splat(np.uint32(0))
        for i in range(places.shape[1]):
            weight = choose_less(splat(np.uint32(places[0, i])), first, load(weights, blocks[0, places[0, i]]), 0)
            count += choose_less(splat(np.uint32(places[1, i])), second, weight, 0)
        store(out, batch, count)
