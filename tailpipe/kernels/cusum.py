"""Find change points in the mean of a path, by wild binary segmentation over every interval."""

import numpy as np

from tailpipe.kernels.jit import inner_without_allocation, kernel
from tailpipe.kernels.lanes import LANES, choose_less, larger, load, splat, store

EVERY_INTERVAL_UP_TO = 500  # a longer segment uses only intervals that end on a grid of about 100 points
_COUNTING = np.arange(1.0, LANES + 1)


@inner_without_allocation
def strongest_split(prefix: np.ndarray, squares: np.ndarray, start: int, stop: int, work: np.ndarray) -> tuple:
    """Return the split with the largest CUSUM statistic over all intervals of [start, stop), and that statistic.

    A split is the position of the first point after the change. `prefix` holds 0, then the path's cumulative sums, then
    LANES numbers of padding. `squares` holds the cumulative sums of squares, and `work` is three rows of scratch space
    of the same length. An interval is skipped if its sum of squared deviations, which bounds its squared CUSUM, is
    below the best so far. That skips most intervals of a sloping path.
    """
    fractions, weights, peaks = work[0], work[1], work[2]
    stride = 1 if stop - start <= EVERY_INTERVAL_UP_TO else (stop - start) // 100
    best, best_split, rounding = 0.0, start + 1, 1e-12 * squares[stop]
    for length in range(stop - start, 1, -stride):
        peak, searched, per_point = splat(0.0), False, 1 / length
        for first in range(start, stop - length + 1, stride):
            base = prefix[first]
            total = prefix[first + length] - base
            if squares[first + length] - squares[first] - total * total * per_point + rounding < best:
                continue
            if not searched:
                searched = True
                for row in range((length + LANES - 2) // LANES):
                    lefts = load(_COUNTING, 0) + row * LANES
                    store(fractions, row, lefts / length)
                    store(weights, row, choose_less(lefts, length, length / (lefts * (length - lefts)), 0))
            sums = prefix[first + 1 :]
            for row in range((length + LANES - 2) // LANES):
                excess = load(sums, row) - base - load(fractions, row) * total
                peak = larger(excess * excess * load(weights, row), peak)
        if not searched and stride == 1:
            break  # every shorter interval lies inside an interval that was just skipped
        store(peaks, 0, peak)
        improved = False
        for lane in range(LANES):
            improved |= peaks[lane] > best
        # Few lengths improve on the best statistic, so only those are searched again to locate the split.
        for first in range(start, stop - length + 1 if improved else start, stride):
            total = prefix[first + length] - prefix[first]
            if squares[first + length] - squares[first] - total * total * per_point + rounding < best:
                continue
            for left in range(1, length):
                gap = prefix[first + left] - prefix[first] - fractions[left - 1] * total
                if gap * gap * weights[left - 1] > best:
                    best, best_split = gap * gap * weights[left - 1], first + left
    return best_split, np.sqrt(best)


@kernel("void(f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1])")
def find_splits(paths: np.ndarray, limits: np.ndarray, splits: np.ndarray, gains: np.ndarray) -> None:
    """Fill each path's row of `splits` with change points, in the order in which a decreasing threshold accepts them.

    The search stops when the row is full or no CUSUM statistic exceeds the path's entry in `limits`. `gains[path, k]`
    receives the reduction in the residual sum of squares from the k-th split, counted from 1.
    """
    size, max_splits = paths.shape[1], splits.shape[1]
    work = np.zeros((6, size + 1 + LANES))
    prefix, squares, cusums = work[3], work[4], work[5]
    segments = np.zeros((max_splits + 1, 3), np.int64)  # each segment's start, strongest split and stop
    for path in range(len(paths)):
        for i in range(size):
            prefix[i + 1], squares[i + 1] = prefix[i] + paths[path, i], squares[i] + paths[path, i] * paths[path, i]
        segments[0, 2], cut = size, 0
        for count in range(max_splits):
            for new in range(2 if count else 1):
                at = count if new else cut
                segments[at, 1], cusums[at] = strongest_split(prefix, squares, segments[at, 0], segments[at, 2], work)
            for at in range(count + 1):
                if cusums[at] > cusums[cut] or (cusums[at] == cusums[cut] and segments[at, 1] < segments[cut, 1]):
                    cut = at
            if not cusums[cut] > limits[path]:
                break
            start, split, stop = segments[cut, 0], segments[cut, 1], segments[cut, 2]
            left, right = split - start, stop - split
            jump = (prefix[split] - prefix[start]) / left - (prefix[stop] - prefix[split]) / right
            splits[path, count], gains[path, count + 1] = split, jump * jump * left * right / (left + right)
            segments[cut, 2], segments[count + 1, 0], segments[count + 1, 2] = split, split, stop
