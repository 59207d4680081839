"""Count joint exceedances in block-bootstrap resamples, for the error of χ, without building or sorting them."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import LANES, Vector, choose_less, load, splat, store


@kernel("void(u4[::1], u4[:, :, ::1])")
def count_copies(bits: np.ndarray, copies: np.ndarray) -> None:
    """Draw each resample's blocks from random `bits`, and add to `copies` (batch, block, lane) how often each came.

    The draws are those of NumPy's `integers(blocks, size=(blocks, resamples))`, by Lemire's method. That rejects one
    number in millions, so `bits` needs a few to spare.
    """
    blocks, used = np.uint64(copies.shape[1]), np.uint64(0)
    uneven = np.uint32(2**32 % copies.shape[1])
    for _ in range(copies.shape[1]):
        for batch in range(len(copies)):
            for lane in range(LANES):
                while np.uint32(bits[used] * blocks) < uneven:
                    used += np.uint64(1)
                copies[batch, (bits[used] * blocks) >> np.uint64(32), lane] += 1
                used += np.uint64(1)


@inner
def _depth_of_top(copies: np.ndarray, blocks: np.ndarray, top: int) -> Vector:
    """Return how far down a series' descending order each of 16 resamples goes to collect `top` observations.

    `blocks` holds the block of each observation in that order, and `copies` (block, lane) says how often each block
    is in each resample.
    """
    collected = depth = splat(np.uint32(0))
    for block in blocks:
        depth += (collected - top) >> 31  # 1 while fewer are collected, as the difference wraps round
        collected += load(copies, block)
    return depth


@kernel("f8(u4[:, :, ::1], i4[::1], i4[::1], i8)")
def joint_count_spread(copies: np.ndarray, first: np.ndarray, second: np.ndarray, top: int) -> float:
    """Return the standard deviation, over resamples, of the observations among the `top` largest of both series.

    `first` and `second` list each series' observations from the largest down. `copies` (batch, block, lane) says how
    often each block of neighbouring observations is in each resample.
    """
    size, reach = len(first), min(len(first), 2 * top + 50)
    blocks, place_in_second = np.empty((2, reach), np.uint32), np.zeros(size, np.uint32)
    for place in range(reach):
        # Truncating a float's quotient is exact here, and faster than dividing integers.
        blocks[0, place] = first[place] * copies.shape[1] / size
        blocks[1, place] = second[place] * copies.shape[1] / size
        place_in_second[second[place]] = place + 1
    in_both, shared = np.empty((reach, 3), np.uint32), 0  # the two places and the block of each
    for place in range(reach):
        partner = place_in_second[first[place]]
        in_both[shared, 0], in_both[shared, 1], in_both[shared, 2] = place, partner - 1, blocks[0, place]
        shared += partner > 0
    counts, total, squares = np.empty(LANES, np.uint32), 0.0, 0.0
    for batch in range(len(copies)):
        weights, count = copies[batch], splat(np.uint32(0))
        depth_0, depth_1 = _depth_of_top(weights, blocks[0], top), _depth_of_top(weights, blocks[1], top)
        for i in range(shared):
            weight = choose_less(splat(in_both[i, 0]), depth_0, load(weights, in_both[i, 2]), 0)
            count += choose_less(splat(in_both[i, 1]), depth_1, weight, 0)
        store(counts, 0, count)
        for lane in range(LANES):
            total, squares = total + counts[lane], squares + np.float64(counts[lane]) ** 2
    resamples = len(copies) * LANES
    return math.sqrt(max(squares - total * total / resamples, 0.0) / (resamples - 1))
