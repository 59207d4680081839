"""Maximum likelihood for the generalised Pareto distribution."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

_GOLDEN = (math.sqrt(5) - 1) / 2


@inner
def _profile_likelihood(excesses: np.ndarray, largest: float, theta: float) -> tuple[float, float, float]:
    """Return the profile log likelihood per point, the scale and the shape, at shape / scale = expm1(θ) / largest."""
    ratio = math.expm1(theta if theta else 1e-12) / largest
    shape = 0.0
    if abs(theta) < 0.05:  # the factors below would be too near 1 to keep their precision
        for excess in excesses:
            shape += math.log1p(ratio * excess)
    else:
        for start in range(0, len(excesses), 16):  # take one logarithm per 16 factors, whose product cannot overflow
            product = 1.0
            for excess in excesses[start : start + 16]:
                product *= 1 + ratio * excess
            shape += math.log(product)
    shape /= len(excesses)
    # Below a shape of -1 the likelihood is unbounded, so a penalty keeps the search out of that region.
    return -math.log(shape / ratio) - shape if shape > -1 else 1e9 * (theta - 100), shape / ratio, shape


@kernel("UniTuple(f8, 2)(f8[::1])")
def fit_pareto(excesses: np.ndarray) -> tuple[float, float]:
    """Return the scale and shape fitted to positive excesses, largest first, by golden section (Grimshaw, 1993)."""
    low, high = -12.0, 30.0
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = (
        _profile_likelihood(excesses, excesses[0], left),
        _profile_likelihood(excesses, excesses[0], right),
    )
    for _ in range(28):
        if at_left[0] > at_right[0]:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _profile_likelihood(excesses, excesses[0], left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _profile_likelihood(excesses, excesses[0], right)
    return at_right[1], at_right[2]
