"""Find the strongest change in a path's mean, which is the inner search of wild binary segmentation."""

import numpy as np

from tailpipe.kernels.jit import kernel
from tailpipe.kernels.lanes import LANES, larger, load, splat, store


@kernel("Tuple((i8, f8))(f8[::1], i8, i8, i8)")
def strongest_split(prefix: np.ndarray, start: int, stop: int, stride: int) -> tuple[int, float]:
    """Return the split with the largest CUSUM statistic over all intervals of [start, stop), and that statistic.

    `prefix` holds 0, then the path's running sums, then LANES numbers of padding. Intervals start and end at every
    `stride`-th point. A split is the position of the first point after the change.
    """
    shares, weights = np.empty(stop - start + LANES), np.empty(stop - start + LANES)
    best, best_split = 0.0, start + 1
    peaks = np.empty(LANES)
    for length in range(stop - start, 1, -stride):
        for left in range(1, length):
            shares[left - 1], weights[left - 1] = left / length, length / (left * (length - left))
        for pad in range(length - 1, length - 1 + LANES):
            shares[pad] = weights[pad] = 0.0
        peak = splat(0.0)
        for first in range(start, stop - length + 1, stride):
            base, sums = prefix[first], prefix[first + 1 :]
            total = prefix[first + length] - base
            for row in range((length + LANES - 2) // LANES):
                excess = load(sums, row) - base - load(shares, row) * total
                peak = larger(excess * excess * load(weights, row), peak)
        store(peaks, 0, peak)
        improved = False
        for lane in range(LANES):
            improved |= peaks[lane] > best
        # Few lengths improve on the best, so only those are searched again for the place.
        for first in range(start, stop - length + 1 if improved else start, stride):
            total = prefix[first + length] - prefix[first]
            for left in range(1, length):
                gap = prefix[first + left] - prefix[first] - shares[left - 1] * total
                if gap * gap * weights[left - 1] > best:
                    best, best_split = gap * gap * weights[left - 1], first + left
    return best_split, np.sqrt(best)
