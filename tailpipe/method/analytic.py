"""Compute the mean p-value path in the limit of infinitely many replicates, without random draws.

The limit is approximated from eight moments of each level's distance matrices. One of three algorithms computes the
moments: one pass over all pairs of points, full distance matrices, or landmarks.
docs/explanation/analytic-path.md describes each.
"""

import math
from functools import lru_cache

import numpy as np

from tailpipe.kernels.analytic.comparison import pvalue_from_moments
from tailpipe.kernels.analytic.moments import landmark_distances, prefix_pvalues
from tailpipe.kernels.lanes import LANES
from tailpipe.method.landmarks import landmark_counts, path_by_landmarks
from tailpipe.method.path import Exceedances
from tailpipe.settings.method import PathSettings

_LARGEST_MATRIX = 2500  # points; five matrices of that size take 125 MB
_LEVELS_AT_ONCE = 32


def analytic_path(exceedances: Exceedances, settings: PathSettings) -> np.ndarray:
    """Return the mean p-value at each usable level."""
    if len(exceedances.radii) > max_exact_points(len(exceedances.sizes), len(exceedances.angles), settings):
        return path_by_landmarks(exceedances, settings.kappa)
    return path_by_pairs(exceedances) if settings.kappa == 1 else path_by_matrices(exceedances, settings.kappa)


@lru_cache(maxsize=256)
def max_exact_points(levels: int, coordinates: int, settings: PathSettings) -> float:
    """Return the largest number of exceedances whose moments are computed exactly and not from landmarks.

    The limit is the k at which the exact algorithm's cost, `square`·k² + `linear`·k, overtakes that of the landmarks.
    The algorithms give slightly different values, so the limit is part of the method: do not retune it when the kernels
    get faster.
    """
    thinning, exact = 1 + settings.decluster * settings.levels[1], settings.kappa == 1
    if exact:
        square = (0.07 if coordinates == 1 else 0.12 + 0.025 * coordinates) * (levels / 3 if settings.decluster else 1)
        linear = 0.7 * levels
    else:
        square, linear = (10 + 0.1 * levels) * thinning**2, 40 * levels * thinning
    per_point = (0.7 if exact else 2.2) * sum(landmark_counts(coordinates, settings.kappa)) * (3 + coordinates / 5)

    def crossing(passes: int, probes: int) -> float:
        slope, fixed = passes * per_point - linear, levels * (3e5 + probes * per_point)
        return thinning * (slope + math.sqrt(slope**2 + 4 * square * fixed)) / (2 * square)

    return min(crossing(1, 2048), crossing(1 + levels, 0), math.inf if exact else _LARGEST_MATRIX)


def path_by_pairs(exceedances: Exceedances) -> np.ndarray:
    """Return the path for exponent 1, from the exact moments of every level."""
    radii, angles = exceedances.radii, exceedances.angles
    populations, sizes = exceedances.populations, exceedances.sizes
    path = np.empty(len(sizes))
    if not exceedances.gap:
        prefix_pvalues(radii, angles, populations, sizes, path)
        return path
    for level in range(len(path)):  # declustered levels are not nested, so each needs its own pass
        kept, part = exceedances.tested(level), slice(level, level + 1)
        prefix_pvalues(radii[kept], angles.take(kept, axis=1), populations[part], sizes[part], path[part])
    return path


def path_by_matrices(exceedances: Exceedances, kappa: float) -> np.ndarray:
    """Return the path for any exponent, with exact moments computed from full distance matrices."""
    a, b = _distance_matrix(exceedances.radii[None], kappa), _distance_matrix(exceedances.angles, kappa)
    matrices, path = (a, b, a * a, b * b, a * b), np.full(len(exceedances.sizes), 0.5)
    for first in range(0, len(path), _LEVELS_AT_ONCE):
        tested = [exceedances.tested(level) for level in range(first, min(first + _LEVELS_AT_ONCE, len(path)))]
        reach = max(points[-1] for points in tested) + 1
        inside = np.zeros((len(tested), reach), np.float32)
        for row, points in zip(inside, tested, strict=True):
            row[points] = 1
        sizes = exceedances.sizes[first : first + len(tested)]
        with np.errstate(divide="ignore", invalid="ignore"):  # a level whose radii or angles are all equal keeps ½
            moments = _dense_moments([matrix[:reach, :reach] for matrix in matrices], inside, sizes)
        for at in np.flatnonzero(np.isfinite(moments).all(axis=1)):
            path[first + at] = pvalue_from_moments(len(tested[at]), sizes[at], moments[at])
    return path


def _distance_matrix(points: np.ndarray, kappa: float) -> np.ndarray:
    """Return the matrix of distances to the power `kappa` between the columns of `points`, with extra padding."""
    count = points.shape[1]
    padded = np.pad(points, [(0, 0), (0, -count % LANES)])
    distances = np.empty((count, padded.shape[1]), np.float32)
    landmark_distances(points, np.arange(count), padded, kappa, distances)
    return distances


def _dense_moments(matrices: list[np.ndarray], inside: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the (level, moment) array for `pvalue_from_moments`. Each row of `inside` marks one level's points.

    `matrices` holds the distance matrices a and b, and their elementwise products a², b² and ab. A level's centred
    matrix is α[i] + α[j] - a[i, j] divided by its mean distance, and likewise with β for b.
    """
    k = inside.sum(axis=1, keepdims=True, dtype=np.float64)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray((values * inside).sum(axis=1, keepdims=True, dtype=np.float64) / k)

    rows_a, rows_b, rows_aa, rows_bb, rows_ab = (inside @ matrix / k for matrix in matrices)
    scale_a, scale_b = mean(rows_a), mean(rows_b)
    alpha, beta = inside * (rows_a - scale_a / 2), inside * (rows_b - scale_b / 2)
    crossed = beta.astype(np.float32) @ matrices[0] + alpha.astype(np.float32) @ matrices[1]
    rows = (k * (rows_ab + mean(alpha * beta) - alpha * beta) - crossed) / (scale_a * scale_b)
    diag_a, diag_b = 2 * alpha / scale_a, 2 * beta / scale_b
    influence = diag_a * diag_b + 2 * sizes[:, None] / k * (rows - diag_a * diag_b)
    influence -= mean(influence)
    square_a = mean(rows_aa - 2 * rows_a**2) / scale_a**2 + 1
    square_b = mean(rows_bb - 2 * rows_b**2) / scale_b**2 + 1
    diag_vars = mean(diag_a**2) - 1, mean(diag_b**2) - 1
    central = mean(influence**2), mean(influence**2 * influence)
    return np.hstack([mean(rows), mean(diag_a * diag_b), square_a, square_b, *diag_vars, *central])
