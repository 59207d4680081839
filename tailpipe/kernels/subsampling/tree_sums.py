"""Compute the sums of `pair_sums` for points with one coordinate in O(n log n) time, with a prefix-sum tree.

A node has 16 children, so that its counts are one vector and its sums another.
"""

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import LANES, aligned_rows, load, store
from tailpipe.kernels.subsampling.sorting import padded, sort_lanes

_ABOVE = np.triu(np.ones((LANES, LANES)), 1)  # row c has ones for the children after child c
_POSITION_BITS = (1 << 29) - 1  # a float32 leaves these bits of a float64 empty


@inner
def sums_by_rank(ascending: np.ndarray, order: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Fill `before` and `after` with each point's summed distances to earlier and to later points, for one sample.

    All four arrays are 1-D. `ascending` holds the sorted values, and `ascending[r]` belongs to point `order[r]`.
    """
    size = len(order)
    tree = aligned_rows(2 * (size // (LANES - 1) + 16), np.float64)
    values = np.empty(size)
    total = 0.0
    for rank in range(size):
        values[order[rank]] = ascending[rank]
        total += ascending[rank]
    running = 0.0
    for i in range(size):
        before[i] = running - i * values[i]
        running += values[i]
    smaller = 0.0
    for rank in range(size):
        point, value = order[rank], ascending[rank]
        count = earlier = 0.0
        first_node, nodes, index = np.uint64(0), np.uint64(size - 1), np.uint64(point)
        while nodes:
            child = index & np.uint64(LANES - 1)
            index >>= np.uint64(4)
            nodes >>= np.uint64(4)
            row = (first_node + index) << np.uint64(1)
            count += tree[row, child]
            earlier += tree[row + np.uint64(1), child]
            above = load(_ABOVE, child)
            store(tree, row, load(tree, row) + above)
            store(tree, row + np.uint64(1), load(tree, row + np.uint64(1)) + above * value)
            first_node += nodes + np.uint64(1)
        to_earlier = before[point] + 2 * (count * value - earlier)
        before[point] = to_earlier
        after[point] = (2 * rank - size) * value + total - 2 * smaller - to_earlier
        smaller += value


@inner
def tree_sums(y: np.ndarray, size: int, before: np.ndarray, after: np.ndarray) -> None:
    """Fill `before` and `after` as `pair_sums.scalar_sums` does, but faster for large subsamples.

    All lanes are sorted at once, with each point's position stored in the unused low bits of its value.
    """
    keys = aligned_rows(padded(size), np.float64)
    bits = keys.view(np.int64)
    for i in range(size):
        for lane in range(LANES):
            keys[i, lane] = y[i, lane]
        store(bits, i, load(bits, i) | i)
    sort_lanes(keys, size, np.inf)
    ascending, order = np.empty(size), np.empty(size, np.int64)
    lane_before, lane_after = np.empty(size), np.empty(size)
    for lane in range(LANES):
        for rank in range(size):
            order[rank] = bits[rank, lane] & _POSITION_BITS
            ascending[rank] = y[order[rank], lane]
        sums_by_rank(ascending, order, lane_before, lane_after)
        for i in range(size):
            before[i, lane], after[i, lane] = lane_before[i], lane_after[i]
