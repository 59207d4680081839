"""Find the changes in a path's mean, by wild binary segmentation over every interval."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import LANES, choose_less, larger, load, splat, store

EVERY_INTERVAL_UP_TO = 500  # a longer stretch uses intervals that end on a grid of about 100 points
_COUNTING = np.arange(1.0, LANES + 1)


@inner
def strongest_split(prefix: np.ndarray, squares: np.ndarray, start: int, stop: int, work: np.ndarray) -> tuple:
    """Return the split with the largest CUSUM statistic over all intervals of [start, stop), and that statistic.

    `prefix` holds 0, then the path's running sums, then LANES numbers of padding, and `squares` the running sums of
    its squares. `work` is scratch space of three rows as long. A split is the position of the first point after the
    change. No split explains more than its interval's sum of squares, which rules out most intervals of a slope.
    """
    shares, weights, peaks = work[0], work[1], work[2]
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
                    store(shares, row, lefts / length)
                    store(weights, row, choose_less(lefts, length, length / (lefts * (length - lefts)), 0))
            sums = prefix[first + 1 :]
            for row in range((length + LANES - 2) // LANES):
                excess = load(sums, row) - base - load(shares, row) * total
                peak = larger(excess * excess * load(weights, row), peak)
        if not searched and stride == 1:
            break  # every shorter interval lies inside one of these
        store(peaks, 0, peak)
        improved = False
        for lane in range(LANES):
            improved |= peaks[lane] > best
        # Few lengths improve on the best, so only those are searched again for the place.
        for first in range(start, stop - length + 1 if improved else start, stride):
            total = prefix[first + length] - prefix[first]
            if squares[first + length] - squares[first] - total * total * per_point + rounding < best:
                continue
            for left in range(1, length):
                gap = prefix[first + left] - prefix[first] - shares[left - 1] * total
                if gap * gap * weights[left - 1] > best:
                    best, best_split = gap * gap * weights[left - 1], first + left
    return best_split, np.sqrt(best)


@kernel("void(f8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1])")
def find_splits(paths: np.ndarray, limits: np.ndarray, splits: np.ndarray, gains: np.ndarray) -> None:
    """Fill each path's row of `splits` in the order that a falling threshold admits them.

    A search ends when the row is full, or no CUSUM statistic exceeds the path's limit. `gains[path, k]` receives the
    fall in the residual sum of squares that the k-th split brings, counted from 1.
    """
    size, most = paths.shape[1], splits.shape[1]
    work = np.zeros((6, size + 1 + LANES))
    prefix, squares, cusums = work[3], work[4], work[5]
    segments = np.zeros((most + 1, 3), np.int64)  # the start, strongest split and stop of each
    for path in range(len(paths)):
        for i in range(size):
            prefix[i + 1], squares[i + 1] = prefix[i] + paths[path, i], squares[i] + paths[path, i] * paths[path, i]
        segments[0, 2], cut = size, 0
        for found in range(most):
            for new in range(2 if found else 1):
                at = found if new else cut
                segments[at, 1], cusums[at] = strongest_split(prefix, squares, segments[at, 0], segments[at, 2], work)
            for at in range(found + 1):
                if cusums[at] > cusums[cut] or (cusums[at] == cusums[cut] and segments[at, 1] < segments[cut, 1]):
                    cut = at
            if not cusums[cut] > limits[path]:
                break
            start, split, stop = segments[cut, 0], segments[cut, 1], segments[cut, 2]
            left, right = split - start, stop - split
            jump = (prefix[split] - prefix[start]) / left - (prefix[stop] - prefix[split]) / right
            splits[path, found], gains[path, found + 1] = split, jump * jump * left * right / (left + right)
            segments[cut, 2], segments[found + 1, 0], segments[found + 1, 2] = split, split, stop
