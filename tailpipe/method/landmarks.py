"""Compute the analytic path in linear time by Nyström's method, which interpolates distances from a few landmarks."""

import numpy as np

from tailpipe.kernels.analytic.comparison import pvalue_from_moments
from tailpipe.kernels.analytic.moments import landmark_distances
from tailpipe.method.path import Exceedances

# The numbers of probes and landmarks were chosen by judgement. benchmarks/analytic.py measures the resulting error.
_PROBES = 1024  # the size of the subset of points, called probes, from which a level's variances are estimated
_CHUNK = 2048  # points whose distances to the landmarks are held at once
_GOLDEN = (5**0.5 - 1) / 2  # its multiples modulo 1 form a low-discrepancy sequence
_ROUNDING = 1e-6  # the rounding error of a float32 distance, relative to the largest distance


def path_by_landmarks(exceedances: Exceedances, kappa: float) -> np.ndarray:
    """Return the path for any exponent. Means are computed from all points, and variances from a subset."""
    total, (for_radii, for_angles) = len(exceedances.radii), landmark_counts(len(exceedances.angles), kappa)
    radius = _Landmarks(exceedances.radii[None], _log_spaced(total, for_radii), kappa)
    angle = _Landmarks(exceedances.angles, _farthest_angles(exceedances.angles, for_angles), kappa)
    sums, sums_x, sums_y = np.zeros((for_radii, for_angles)), np.zeros(for_radii), np.zeros(for_angles)
    # Probes are taken in one fixed order, so that neighbouring levels share most of them and the path stays smooth.
    probe_order = np.argsort(np.arange(total) * _GOLDEN % 1)
    path, inside = np.full(len(exceedances.sizes), 0.5), np.zeros(total, bool)
    for level, (k, size) in enumerate(zip(exceedances.populations, exceedances.sizes, strict=True)):
        before, inside = inside, np.zeros(total, bool)
        inside[exceedances.tested(level) if exceedances.gap else slice(k)] = True
        for sign, changed in (1, np.flatnonzero(inside > before)), (-1, np.flatnonzero(inside < before)):
            for start in range(0, len(changed), _CHUNK):
                x, y = (side.distances(changed[start : start + _CHUNK]).astype(np.float64) for side in (radius, angle))
                sums += sign * (x.T @ y)
                weights = np.full(len(x), float(sign))
                sums_x, sums_y = sums_x + weights @ x, sums_y + weights @ y
        probes = probe_order[: _PROBES * total // k]
        probes = probes[inside[probes]]
        a, b = radius.centred(sums_x / k, probes), angle.centred(sums_y / k, probes)
        if a and b:
            path[level] = pvalue_from_moments(k, size, _moments(a, b, sums - np.outer(sums_x, sums_y / k), k, size))
    return path


def landmark_counts(coordinates: int, kappa: float) -> tuple[int, int]:
    """Return the numbers of landmarks for radii and for angles. Low exponents and many coordinates need more."""
    return (128, 128) if kappa < 1 else (48, min(32 * coordinates, 128))


def _log_spaced(total: int, count: int) -> np.ndarray:
    """Return `count` positions below `total`, evenly spaced on a log scale, so that every level includes some."""
    return np.maximum(np.geomspace(1, total, count).round().astype(np.int64) - 1, np.arange(count)) % total


def _farthest_angles(angles: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of `count` landmark angles: half log-spaced, and the rest by farthest-point sampling."""
    candidates = np.union1d(_log_spaced(angles.shape[1], 4 * _PROBES), [angles.argmin(axis=1), angles.argmax(axis=1)])
    chosen, points = _log_spaced(angles.shape[1], count // 2).tolist(), angles[:, candidates]
    nearest = np.full(len(candidates), np.inf)
    for index in range(count - 1):
        nearest = np.minimum(nearest, ((points - angles[:, chosen[index], None]) ** 2).sum(axis=0))
        if index + 1 == len(chosen):
            chosen.append(candidates[nearest.argmax()])
    return np.array(chosen)


class _Landmarks:
    """Nyström's approximation of the distance between any two points, from their distances to a few landmarks."""

    def __init__(self, points: np.ndarray, chosen: np.ndarray, kappa: float) -> None:
        self._points, self._landmarks, self._kappa = points, points.take(chosen, axis=1), kappa
        between = self.distances(chosen).astype(np.float64)
        self._origin = between.mean(axis=0)
        values, vectors = np.linalg.eigh(self._origin + self._origin[:, None] - between.mean() - between)
        significant = values > _ROUNDING * values[-1]
        self._basis = vectors[:, significant] / np.sqrt(values[significant])

    def distances(self, chosen: np.ndarray) -> np.ndarray:
        """Return an array of the distances from each chosen point (row) to each landmark (column)."""
        out = np.empty((len(chosen), self._landmarks.shape[1]), np.float32)
        landmark_distances(self._points, chosen, self._landmarks, self._kappa, out)
        return out

    def centred(self, mean: np.ndarray, probes: np.ndarray) -> "_Centred | None":
        """Return a level's centred matrix from its mean distance to each landmark, or None if its points coincide."""
        centre = (mean - self._origin) @ self._basis
        scale = 2 * mean.mean() - self._origin.mean() - centre @ centre  # the mean distance between points
        if scale <= _ROUNDING * self._origin.mean():
            return None
        to_diagonal = 2 * (1 / len(mean) - self._basis @ centre) / scale
        return _Centred(self._basis / np.sqrt(scale), to_diagonal, self.distances(probes) - mean.astype(np.float32))


class _Centred:
    """A level's centred distance matrix at a subset of points: `features @ features.T`, off the diagonal."""

    def __init__(self, to_features: np.ndarray, to_diagonal: np.ndarray, deviations: np.ndarray) -> None:
        self.to_features, self.to_diagonal = to_features, to_diagonal
        self.features = deviations @ to_features.astype(np.float32)
        self.diagonal = 1 + deviations @ to_diagonal.astype(np.float32)
        self.norms = np.einsum("ij,ij->i", self.features, self.features)

    def mean_square(self, k: int) -> float:
        """Estimate the mean square of the matrix of all `k` points."""
        count, gram = len(self.norms), self.features.T @ self.features
        off_diagonal = (np.vdot(gram, gram) - self.norms @ self.norms) / (count * (count - 1))
        return float(off_diagonal * (k - 1) + np.mean(self.diagonal**2)) / k


def _moments(a: _Centred, b: _Centred, products: np.ndarray, k: int, size: int) -> np.ndarray:
    """Return the moments that `pvalue_from_moments` takes.

    `products` sums, over all `k` points, the products of their centred distances to the two sets of landmarks.
    """
    cross, norms = (a.to_features.T @ products @ b.to_features).astype(np.float32), a.norms * b.norms
    diagonal = 1 + a.to_diagonal @ products @ b.to_diagonal / k
    missed = (1 - a.norms.mean() * b.norms.mean()) / (k - 1)  # the part that the features miss, assuming independence
    row_sum = np.vdot(cross, cross) / k - norms.mean() + diagonal + missed
    influence = a.diagonal * b.diagonal + 2 * size / k * (np.einsum("ij,ij->i", a.features @ cross, b.features) - norms)
    influence -= influence.mean()
    # Divide by k and not by the number of probes, which would count one outlying probe many times.
    variance, cumulant = np.mean(influence**2), np.sum(influence**2 * influence) / k
    var_ab = a.diagonal.var(), b.diagonal.var()
    return np.array([row_sum, diagonal, a.mean_square(k), b.mean_square(k), *var_ab, variance, cumulant], np.float64)
