"""The angular distribution above a threshold, and the Pickands function that follows from it."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.method.sample import norm

ANGLES = np.linspace(0.0, 1.0, 101)  # where the angular law is evaluated
_STEP = ANGLES[1]


def shares(points: np.ndarray, p: float) -> np.ndarray:
    """Return each member's share |Zᵢ|ᵖ / Σ|Z|ᵖ of each point. The maximum norm would give 0 or 1, so it uses p = 1."""
    sizes = np.abs(points)
    powers = sizes if p == 1 or np.isinf(p) else (sizes / sizes.max(axis=0)) ** p
    return np.asarray(powers / powers.sum(axis=0))


def distribution(share: np.ndarray) -> np.ndarray:
    """Return the empirical distribution function of the shares at ANGLES."""
    return np.searchsorted(np.sort(share), ANGLES, side="right") / len(share)


def density(share: np.ndarray) -> np.ndarray:
    """Estimate the shares' density at ANGLES by a local linear kernel (Jones, 1993), which is sound at 0 and 1."""
    bins = len(ANGLES) - 1
    counts = np.bincount(np.minimum((share * bins).astype(np.int64), bins - 1), minlength=bins)
    bandwidth = 0.9 * share.std() * len(share) ** -0.2
    estimate = np.maximum((_smoother(max(round(bandwidth, 3), _STEP)) * counts).sum(axis=1), 0)
    return np.asarray(estimate / np.trapezoid(estimate, dx=_STEP))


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
    angles = points[0] / total
    # Exceedances of another norm over-represent the directions in which it is the longer.
    weights = total / norm(points, p)
    tilts = weights * (angles - 0.5)
    if tilts.any():
        if not tilts.min() < 0 < tilts.max():
            return np.full(len(ANGLES), np.nan)
        weights = weights / (1 + _multiplier(tilts) * tilts)
    cells = np.searchsorted(ANGLES, angles)
    mass, moment = (
        np.cumsum(np.bincount(cells, part, len(ANGLES))) / weights.sum() for part in (weights, weights * angles)
    )
    return np.clip(1 - ANGLES + 2 * (ANGLES * mass - moment), np.maximum(ANGLES, 1 - ANGLES), 1)


def _multiplier(tilts: np.ndarray) -> float:
    """Find the root λ of Σ t / (1 + λt), by Newton's method kept inside a shrinking bracket."""
    low, high, root = -1 / tilts.max(), -1 / tilts.min(), 0.0
    for _ in range(100):
        terms = tilts / (1 + root * tilts)
        balance = terms.sum()
        if abs(balance) <= 1e-13 * np.abs(terms).sum():
            break
        low, high = (root, high) if balance > 0 else (low, root)
        step = root + balance / (terms * terms).sum()
        root = step if low < step < high else (low + high) / 2
    return float(root)


def joint_probability(dependence: np.ndarray, first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Return the chance that both members pass their quantiles, under the extreme-value copula of `dependence`."""
    x, y = -np.log(first), -np.log(second)
    either = -np.expm1(-(x + y) * np.interp(y / (x + y), ANGLES, dependence))
    return np.asarray(np.subtract(1, first) + np.subtract(1, second) - either)
