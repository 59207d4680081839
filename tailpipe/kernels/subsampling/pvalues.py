"""Compute the p-values of many subsamples at many levels. Nearly all of a run's time is spent here."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.lanes import LANES, Vector, aligned_rows, is_less, load, splat, store, to_float32
from tailpipe.kernels.subsampling.drawing import draw_ascending, draw_shuffled, gather, seed_generator
from tailpipe.kernels.subsampling.pair_sums import scalar_sums, vector_sums
from tailpipe.kernels.subsampling.statistics import dcov_from_sums, dcov_with_exponent
from tailpipe.kernels.subsampling.tree_sums import tree_sums

TREE_FROM = 1600  # the smallest subsample that uses `tree_sums`; benchmarks/cell.py times both algorithms
_ROUNDING = 1e-6  # a bound on a statistic's rounding error, relative to its scale


@inner
def statistics(
    x: np.ndarray,
    y: np.ndarray,
    size: int,
    dims: int,
    kappa: float,
    by_tree: bool,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[Vector, Vector]:
    """Return the squared distance covariances of 16 subsamples and their scale, using the fastest valid algorithm.

    `x` holds ascending radii and `y` angles, laid out as `pair_sums` describes. `before` and `after` are scratch
    space.
    """
    if kappa != 1:
        return dcov_with_exponent(x, y, size, dims, kappa)
    if dims > 1:
        vector_sums(y, size, dims, before, after)
    elif by_tree:
        tree_sums(y, size, before, after)
    else:
        scalar_sums(y, size, before, after)
    return dcov_from_sums(x, size, before, after)


@inner
def _twice_count_above(lows: np.ndarray, highs: np.ndarray, row: int, first: int, count: int) -> Vector:
    """Return twice the number of statistics that exceed each of the 16 in `row`, with a tie counted as a half.

    A statistic is the interval from `lows` to `highs`, and intervals that overlap are tied. The comparison is with
    the `count` statistics that start at position `first`.
    """
    low, high = load(lows, row), load(highs, row)
    above = below = splat(np.uint32(0))
    for other in range(first, first + count):
        above += is_less(high, splat(lows[np.uint64(other)]))
        below += is_less(splat(highs[np.uint64(other)]), low)
    return above + (count - below)


@kernel("void(f4[::1], f4[:, ::1], i8[::1], i8[::1], u8[::1], i8, b1, b1, f8, i8, f4[:, ::1], f8[::1])")
def level_pvalues(
    radii: np.ndarray,
    angles: np.ndarray,
    populations: np.ndarray,
    sizes: np.ndarray,
    keys: np.ndarray,
    null_draws: int,
    replace: bool,
    pooled: bool,
    kappa: float,
    tree_from: int,
    pvalues: np.ndarray,
    null_variance: np.ndarray,
) -> None:
    """Test the independence of radius and angle in random subsamples, at each of several levels.

    `radii` must be ascending, and `angles` is (coordinate, point). A level draws `sizes[level]` of the first
    `populations[level]` points, with or without replacement, from a random stream seeded by `keys[level]` alone. Each
    replicate is compared with `null_draws` subsamples whose radii and angles are drawn independently. If `pooled`, all
    replicates of a level use the same null draws. `kappa` is the exponent of the distances, and subsamples of at least
    `tree_from` points use `tree_sums`.

    The p-values are written to `pvalues` (level, replicate). `null_variance` receives the variance that pooling the
    null draws adds to each level's mean p-value.
    """
    dims, replicates = len(angles), pvalues.shape[1]
    longest = largest = 0
    for level in range(len(sizes)):
        longest, largest = max(longest, sizes[level]), max(largest, populations[level])
    state, rows = aligned_rows(4, np.uint32), aligned_rows(2 * longest + 8, np.uint32)
    x, y = aligned_rows(longest, np.float32), aligned_rows(longest * dims, np.float32)
    before, after = aligned_rows(longest, np.float32), aligned_rows(longest, np.float32)
    cards = np.empty(largest, np.uint32)

    # Each statistic is kept as an interval that covers its rounding error, so that ties are detected.
    # The replicates come first, and the null draws start at batch `first_null`.
    first_null = -(-replicates // LANES)
    batches = first_null - (-null_draws // LANES)
    lows, highs = np.empty(batches * LANES, np.float32), np.empty(batches * LANES, np.float32)
    twice_counts = np.empty(batches * LANES, np.uint32)

    for level in range(len(sizes)):
        size, deck = sizes[level], cards[: populations[level]]
        for card in range(len(deck)):
            deck[card] = card
        seed_generator(state, keys[level])
        for replicate in range(replicates):
            if replicate == 0 or not pooled:
                for batch in range(first_null if replicate else 0, batches):
                    draw_ascending(state, rows, size, len(deck), replace)
                    gather(radii, rows, size, x, np.int64(0))
                    if batch >= first_null:
                        draw_shuffled(state, rows, size, deck, replace)
                    for c in range(dims):
                        gather(angles[c], rows, size, y, c * size)
                    value, scale = statistics(x, y, size, dims, kappa, size >= tree_from, before, after)
                    store(lows, batch, to_float32(value - _ROUNDING * scale))
                    store(highs, batch, to_float32(value + _ROUNDING * scale))
            if replicate % LANES == 0 or not pooled:
                row = replicate // LANES
                store(twice_counts, row, _twice_count_above(lows, highs, row, first_null * LANES, null_draws))
            pvalues[level, replicate] = twice_counts[replicate] / (2 * null_draws)
        total = squares = 0.0
        for draw in range(null_draws if pooled else 0):
            if draw % LANES == 0:
                row = first_null + draw // LANES
                store(twice_counts, 0, _twice_count_above(lows, highs, row, np.int64(0), replicates))
            fraction = twice_counts[draw % LANES] / (2 * replicates)
            total, squares = total + fraction, squares + fraction * fraction
        null_variance[level] = max(squares - total * total / null_draws, 0.0) / (null_draws * (null_draws - 1))
