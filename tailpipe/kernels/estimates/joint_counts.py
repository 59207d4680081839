"""Count joint exceedances, and estimate the variance of the counts, for a block of cells.

The arguments `depths`, `order`, `members` and `sizes` are the fields of `Ranks` in method/block.py.
"""

import math

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("UniTuple(i8, 2)(f4[::1], f4[::1], f4, f4)")
def count_within(first: np.ndarray, second: np.ndarray, top: float, other_top: float) -> tuple[int, int]:
    """Return in how many observations two members' depths are both at most `top`, and both at most `other_top`."""
    count = other_count = 0
    for row in range(len(first)):
        count += (first[row] <= top) & (second[row] <= top)
        other_count += (first[row] <= other_top) & (second[row] <= other_top)
    return count, other_count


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
            member_depths = depths[members[cell, member]]
            for row in range(size):
                twice = np.int32(member_depths[row] + member_depths[row])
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
    """Fill `variances` (pair, point) with the variance of the log of each count of joint exceedances.

    At each point, the joint exceedances are the first `counts` of the pair's `rows`. Each member's tail probability is
    exp(-`distances`), and `rates` is the slope at which the log count decreases with the distance. The variance comes
    from each observation's influence on the count. It allows for ranking, which fixes each member's marginal count, and
    for clustering in time, by summing over `blocks` of consecutive observations. `scratch` has two rows of zeros, as
    long as the longest cell.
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
            reach = 0  # every observation with an influence is among the `reach` largest of some member
            for member in first, second:
                # The count's sensitivity to a member's margin is proportional to how often that member is the less
                # extreme of the two.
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
            between, if_independent = between * width / (width - 1), squares - total * total / size
            variances[pair, point] = between if between > if_independent else if_independent
