"""Summarise the angles of the exceedances: their histogram, and the Pickands function."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel


@kernel("f8(f8[::1], f8[::1])")
def fill_histogram(shares: np.ndarray, counts: np.ndarray) -> float:
    """Add shares from 0 to 1 to the `counts` of equal bins, and return the shares' standard deviation."""
    total = squares = 0.0
    for share in shares:
        counts[min(max(int(share * len(counts)), 0), len(counts) - 1)] += 1
        total += share
    for share in shares:
        squares += (share - total / len(shares)) ** 2
    return np.sqrt(squares / len(shares))


@inner
def _multiplier(tilts: np.ndarray, low: float, high: float) -> float:
    """Find the root λ of Σ t / (1 + λt) between `low` and `high`, by Newton's method kept inside that bracket."""
    root = 0.0
    for _ in range(100):
        balance = sizes = squares = 0.0
        for tilt in tilts:
            term = tilt / (1 + root * tilt)
            balance, sizes, squares = balance + term, sizes + abs(term), squares + term * term
        if abs(balance) <= 1e-13 * sizes:
            break
        low, high = (root, high) if balance > 0 else (low, root)
        step = root + balance / squares
        root = step if low < step < high else (low + high) / 2
    return root


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1])")
def fill_pickands(angles: np.ndarray, weights: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the Pickands function on an even `grid` from 0 to 1, after tilting the weights to mean angle ½.

    It is NaN if all angles lie to one side of ½.
    """
    tilts, lowest, highest = np.empty(len(angles)), np.inf, -np.inf
    for i in range(len(angles)):
        tilts[i] = weights[i] * (angles[i] - 0.5)
        lowest, highest = min(lowest, tilts[i]), max(highest, tilts[i])
    root = _multiplier(tilts, -1 / highest, -1 / lowest) if lowest < 0 < highest else 0.0
    sums, total = np.zeros((len(grid) + 1, 2)), 0.0
    for i in range(len(angles)):
        # An angle on a point of the grid adds nothing there, so it may fall to either side.
        weight, cell = weights[i] / (1 + root * tilts[i]), int(angles[i] * (len(grid) - 1)) + 1
        sums[cell, 0] += weight
        sums[cell, 1] += weight * angles[i]
        total += weight
    mass = moment = 0.0
    for cell in range(len(grid)):
        w, mass, moment = grid[cell], mass + sums[cell, 0], moment + sums[cell, 1]
        value = min(max(1 - w + 2 * (w * mass - moment) / total, w, 1 - w), 1.0)
        out[cell] = value if lowest < 0 < highest or lowest == highest == 0 else np.nan
