"""The distribution function, density and Pickands function of a measure whose points are smoothed by Beta kernels.

A point at w becomes Beta(νw, ν(1 - w)), which keeps its mean and so the moment constraint (de Carvalho, Oumow, Segers
and Warchoł, 2013). Points are first shared between neighbouring nodes, which keeps their mean too. Each function is
then the nodes' masses times a matrix, and one matrix serves every resample.
"""

import numpy as np
from scipy.special import betainc

from tailpipe.tails.measure import Measure

_STEPS = 128
_NODES = np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** 2  # closer near 0 and 1, where the density may be unbounded
_DENSITY_SPAN = 0.005  # the density is averaged over this distance to each side, so that it is finite at 0 and 1


def of_pair(measure: Measure, first: int, second: int) -> Measure:
    """Return the angular distribution of two members alone, which the whole group's implies."""
    pair = measure.shares[[first, second]]
    sizes = pair.sum(axis=0)
    weights = measure.weights * sizes
    return Measure(pair / sizes, weights / weights.sum(axis=-1, keepdims=True))


def node_masses(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the (measure, node) masses of one member's shares, given (measure, point) or (point,) arrays."""
    shares, weights = np.atleast_2d(shares, weights)
    below = np.minimum((np.arcsin(np.sqrt(np.minimum(shares, 1))) * (2 * _STEPS / np.pi)).astype(np.intp), _STEPS - 1)
    upper = weights * ((shares - _NODES[below]) / np.diff(_NODES)[below]).clip(0, 1)
    places, size = (below + len(_NODES) * np.arange(len(shares))[:, None]).ravel(), len(shares) * len(_NODES)
    masses = np.bincount(places, (weights - upper).ravel(), size) + np.bincount(places + 1, upper.ravel(), size)
    return masses.reshape(len(shares), len(_NODES))


def concentration_of(measure: Measure, factor: float) -> float:
    """Return the kernel's ν. It smooths less where the points are many, or lie close together."""
    shares, weights = measure
    means = shares @ weights
    variance = ((shares - means[:, None]) ** 2 @ weights).sum()
    return float(factor * (means * (1 - means)).sum() / (variance + 1e-6) / np.sqrt(weights @ weights))


def cdf(angles: np.ndarray, concentration: float, extra: int = 0) -> np.ndarray:
    """Return the (node, angle) distribution functions of the kernels. With `extra=1` they are weighted by the share."""
    first, second = (np.maximum(concentration * share, 1e-12)[:, None] for share in (_NODES, 1 - _NODES))
    return np.asarray(betainc(first + extra, second, angles))


def density(angles: np.ndarray, concentration: float) -> np.ndarray:
    """Return the (node, angle) densities of the kernels."""
    left, right = np.maximum(angles - _DENSITY_SPAN, 0), np.minimum(angles + _DENSITY_SPAN, 1)
    return np.asarray((cdf(right, concentration) - cdf(left, concentration)) / (right - left))


def pickands(angles: np.ndarray, concentration: float) -> np.ndarray:
    """Return the (node, angle) values of 2 E max((1 - t) W, t (1 - W)) for each kernel W and angle t."""
    means = _NODES[:, None]
    below = angles * cdf(angles, concentration) - means * cdf(angles, concentration, extra=1)
    return np.asarray(2 * ((1 - angles) * means + below))
