"""Count the rows in which all members are extreme, and find the variance of such counts, for a block of cells.

The arguments `depths`, `order`, `members` and `sizes` are those of `Ranks` in method/block.py.
"""

import math

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("void(f4[:, ::1], i8[:, ::1], i8[::1], i4[::1], i4[:, ::1], f4[:, ::1], i4[:, ::1])")
def sort_by_deepest(
    depths: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    tally: np.ndarray,
    rows: np.ndarray,
    deepest: np.ndarray,
    within: np.ndarray,
) -> None:
    """Fill the arrays of a `JointOrder` by a counting sort of twice the depths. `tally` is scratch space."""
    for cell in range(len(sizes)):
        size, keys = np.uint64(sizes[cell]), within[cell]
        for row in range(np.uint64(rows.shape[1])):
            keys[row], deepest[cell, row] = 0, np.inf
        for key in range(np.uint64(len(tally))):
            tally[key] = 0
        for member in range(members.shape[1]):
            own = depths[members[cell, member]]
            for row in range(size):
                twice = np.int32(own[row] + own[row])
                keys[row] = twice if twice > keys[row] else keys[row]
        for row in range(size):
            tally[np.uint32(keys[row])] += 1
        before = 0
        for key in range(np.uint64(len(tally))):
            tally[key], before = before, before + tally[key]
        for row in range(size):
            place = np.uint32(tally[np.uint32(keys[row])])
            rows[cell, place], deepest[cell, place] = row, keys[row] * 0.5
            tally[np.uint32(keys[row])] += 1
        for depth in range(np.uint64(rows.shape[1])):
            keys[depth] = tally[depth + depth]


@kernel(
    "void(f4[:, ::1], i4[:, ::1], i8[:, ::1], i8[::1], i8[::1], i4[:, ::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], "
    "f8[:, ::1], f8[:, ::1])"
)
def count_variances(
    depths: np.ndarray,
    order: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    blocks: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    distances: np.ndarray,
    rates: np.ndarray,
    scratch: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill in the variance of the log of each (pair, point) count of joint extremes.

    A point counts the first `counts` of its pair's `rows`, which pass `distances`, where their number falls at `rates`.
    The variance allows for clustering, by sums over `blocks` of neighbouring rows, and for the ranks, which fix each
    member's own count. `scratch` has two rows of zeros, as long as the longest cell.
    """
    influence, sums = scratch[0], scratch[1]
    for pair in range(len(sizes)):
        size, width, per_row = sizes[pair], blocks[pair], blocks[pair] / sizes[pair]
        first, second = members[pair, 0], members[pair, 1]
        for point in range(counts.shape[1]):
            count, top, by_second = counts[pair, point], size * math.exp(-distances[pair, point]), 0
            if not count:
                continue
            for i in range(count):
                by_second += depths[second, rows[pair, i]] > depths[first, rows[pair, i]]
                influence[rows[pair, i]] = 1 / count
            reach = 0  # every row with an influence is among the first so many of some member
            for member in first, second:
                # The count moves with a member's own chance by the share of the rows in which it is the less extreme.
                weight, i = rates[pair, point] * (by_second if member == second else count - by_second) / count / top, 0
                while i < size and depths[member, order[member, i]] <= top + 0.5 + 1e-6:
                    row, i = order[member, i], i + 1
                    influence[row] -= weight if depths[member, row] <= top + 0.5 else 0.0
                reach = i if i > reach else reach
            total = squares = between = 0.0
            for member in first, second:
                for i in range(reach):
                    row = order[member, i]
                    value, influence[row] = influence[row], 0.0
                    sums[np.uint32((row + 1e-3) * per_row)] += value  # exact, and faster than dividing
                    total, squares = total + value, squares + value * value
            for block in range(width):
                between, sums[block] = between + (sums[block] - total / width) * (sums[block] - total / width), 0.0
            between, alone = between * width / (width - 1), squares - total * total / size
            variances[pair, point] = between if between > alone else alone
