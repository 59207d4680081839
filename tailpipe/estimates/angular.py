"""The angular distribution above a threshold, and the Pickands function that follows from it."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.kernels.estimates.angles import fill_histogram, fill_pickands
from tailpipe.method.sample import norm

ANGLES = np.linspace(0.0, 1.0, 101)  # where the angular law is evaluated
_STEP = float(ANGLES[1])


def shares(points: np.ndarray, p: float) -> np.ndarray:
    """Return each member's share |Zᵢ|ᵖ / Σ|Z|ᵖ of each point. The maximum norm would give 0 or 1, so it uses p = 1."""
    sizes = np.abs(points)
    powers = sizes if p == 1 or np.isinf(p) else (sizes / sizes.max(axis=0)) ** p
    return np.asarray(powers / powers.sum(axis=0))


def distribution(share: np.ndarray) -> np.ndarray:
    """Return the empirical distribution function of the shares at ANGLES."""
    return np.sort(share).searchsorted(ANGLES, side="right") / len(share)


def density(share: np.ndarray) -> np.ndarray:
    """Estimate the shares' density at ANGLES by a local linear kernel (Jones, 1993), which is sound at 0 and 1."""
    counts = np.zeros(len(ANGLES) - 1)
    bandwidth = 0.9 * fill_histogram(share.astype(float), counts) * len(share) ** -0.2
    estimate = np.maximum(np.einsum("ij,j", _smoother(max(round(bandwidth, 3), _STEP)), counts), 0)
    return np.asarray(estimate / (_STEP * (estimate.sum() - (estimate[0] + estimate[-1]) / 2)))


@lru_cache(maxsize=256)
def _smoother(bandwidth: float) -> np.ndarray:
    """Return the (angle, bin) weights that fit a line to the histogram around each angle."""
    offsets = ANGLES[:-1] + _STEP / 2 - ANGLES[:, None]
    kernel = np.exp(-0.5 * (offsets / bandwidth) ** 2)
    s0, s1, s2 = ((kernel * offsets**power).sum(axis=1, keepdims=True) for power in range(3))
    return np.asarray(kernel * (s2 - s1 * offsets) / (s0 * s2 - s1**2))


def pickands(points: np.ndarray, p: float) -> np.ndarray:
    """Estimate the Pickands function A(w) at ANGLES from a pair's exceedances on unit Fréchet margins.

    Maximum empirical likelihood weights (Einmahl and Segers, 2009) give the angles mean ½, which
    makes A convex, at least max(w, 1 - w), and 1 at both ends. It is NaN if all angles lie to one side of ½.
    """
    total = points.sum(axis=0)
    # Exceedances of another norm over-represent the directions in which it is the longer.
    weights, dependence = total / norm(points, p), np.empty(len(ANGLES))
    fill_pickands(points[0] / total, weights, ANGLES, dependence)
    return dependence


def joint_probability(dependence: np.ndarray, first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Return the chance that both members pass their quantiles, under the extreme-value copula of `dependence`."""
    x, y = -np.log(first), -np.log(second)
    either = -np.expm1(-(x + y) * np.interp(y / (x + y), ANGLES, dependence))
    return np.asarray(np.subtract(1, first) + np.subtract(1, second) - either)
