"""Count joint exceedances in block-bootstrap resamples, for the standard error of χ, without building the resamples."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import (
    LANES,
    Vector,
    choose_less,
    from_uint16,
    in_lane,
    less_bits,
    load,
    splat,
    to_uint32,
    to_uint64,
)


@kernel("void(u4[::1], u2[:, :, ::1])")
def count_copies(bits: np.ndarray, copies: np.ndarray) -> None:
    """Draw each resample's blocks from random `bits`, and count each block's draws in `copies` (batch, block, lane).

    The draws equal those of NumPy's `integers(blocks, size=(blocks, resamples))`, which uses Lemire's method. That
    method rejects one number in millions, so `bits` needs a few spare numbers.
    """
    blocks, used = np.uint64(copies.shape[1]), np.uint64(0)
    uneven = np.uint32(2**32 % copies.shape[1])
    for _ in range(copies.shape[1]):
        for batch in range(len(copies)):
            products = to_uint64(load(bits[used:], 0)) * blocks
            rejects = less_bits(to_uint32(products), splat(uneven))
            for lane in range(LANES):
                while rejects and np.uint32(bits[used] * blocks) < uneven:
                    used += np.uint64(1)
                copies[batch, (bits[used] * blocks) >> np.uint64(32), lane] += 1
                used += np.uint64(1)


@inner
def _depth_of_top(copies: np.ndarray, blocks: np.ndarray, reach: int, top: int) -> tuple[Vector, int]:
    """Return how many of a series' largest observations each of 16 resamples needs to hold `top` copies of them.

    The second result is an upper bound on those 16 numbers. `blocks` holds the block of each of the `reach` largest
    observations, in descending order, and `copies` (block, lane) holds the number of copies of each block.
    """
    collected = depth = splat(np.uint32(0))
    stop = 0
    while stop < reach and less_bits(collected, splat(np.uint32(top))):
        start, stop = stop, stop + 32 if stop + 32 < reach else reach
        added = splat(np.uint16(0))  # a block has at most 200 copies, so this holds the sum of 32
        for place in range(np.uint64(start), np.uint64(stop)):
            added += load(copies, blocks[place])
        next_total = collected + from_uint16(added)
        # The usual case: no resample reaches `top` here.
        if less_bits(next_total, splat(np.uint32(top))) == 2**LANES - 1:
            collected, depth = next_total, depth + (stop - start)
            continue
        for place in range(np.uint64(start), np.uint64(stop)):
            depth += (collected - top) >> 31  # 1 while fewer are collected, as the difference wraps round
            collected += from_uint16(load(copies, blocks[place]))
    return depth, stop


@kernel("f8(u2[:, :, ::1], i4[::1], i4[::1], i8, u4[:, ::1])")
def joint_count_std(copies: np.ndarray, first: np.ndarray, second: np.ndarray, top: int, work: np.ndarray) -> float:
    """Return the bootstrap standard deviation of the number of observations among the `top` largest of both series.

    `first` and `second` list each series' observations from the largest down. `copies` (batch, block, lane) holds the
    number of copies of each block of consecutive observations in each resample. `work` has five rows as long as the
    series. Its last row must be 0 on entry, and is 0 again on return.
    """
    size = len(first)
    reach, shared, per_row = 2 * top + 50 if 2 * top + 50 < size else size, 0, copies.shape[1] / size
    blocks_0, blocks_1, places_0, places_1, place_in_second = work[0], work[1], work[2], work[3], work[4]
    for place in range(reach):  # truncating is exact here, and faster than dividing integers
        blocks_0[place], blocks_1[place] = (first[place] + 1e-3) * per_row, (second[place] + 1e-3) * per_row
    for place in range(reach):
        place_in_second[np.uint32(second[place])] = place + 1
    for place in range(reach):  # list the observations that are among the `reach` largest of both series
        partner = place_in_second[np.uint32(first[place])]
        places_0[np.uint64(shared)], places_1[np.uint64(shared)] = place, partner - 1
        shared += partner > 0
    for place in range(reach):
        place_in_second[np.uint32(second[place])] = 0
    total = squares = 0.0
    for batch in range(len(copies)):
        weights, count = copies[batch], splat(np.uint32(0))
        depth_0, stop = _depth_of_top(weights, blocks_0, reach, top)
        depth_1, _ = _depth_of_top(weights, blocks_1, reach, top)
        for i in range(shared):
            if places_0[i] >= stop:
                break
            weight = choose_less(splat(places_0[i]), depth_0, from_uint16(load(weights, blocks_0[places_0[i]])), 0)
            count += choose_less(splat(places_1[i]), depth_1, weight, 0)
        for lane in range(LANES):
            joint = np.float64(in_lane(count, lane))
            total, squares = total + joint, squares + joint * joint
    resamples = len(copies) * LANES
    variance = (squares - total * total / resamples) / (resamples - 1)
    return math.sqrt(variance) if variance > 0 else 0.0
