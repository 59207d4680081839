"""Turn the moments of a level's distance matrices into the chance that a null statistic exceeds a subsample's.

That chance is the mean p-value of endless replicates. docs/analytic.md derives each step.
"""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

# These set the laws' skewness. They are judgements, made on the tuning data of benchmarks/analytic.py.
_FLOOR, _FLOOR_SLOPE = 0.43, 0.53
_TINY = 1e-9


@inner
def relative_mean(k: int, m: int, whole: float, diagonal: float) -> float:
    """Return the exact mean statistic of a subsample of m out of k points, over that of a null draw."""
    # The chances that two, three and four given points are all drawn, once the first of them is.
    second_drawn = (m - 1) / (k - 1)
    third_drawn = second_drawn * (m - 2) / (k - 2)
    fourth_drawn = third_drawn * (m - 3) / (k - 3)
    pairs = diagonal + second_drawn * (whole - diagonal)
    triples = diagonal + second_drawn * (whole - 3 * diagonal) + third_drawn * (2 * diagonal - whole)
    two_of_four_drawn = second_drawn - 2 * third_drawn + fourth_drawn
    quadruples = diagonal * (1 - second_drawn) + two_of_four_drawn * (k + 2 * whole - 6 * diagonal)
    return (pairs - 2 * triples / m + quadruples / m**2) * m / (m - 1) * ((k - 1) / k) ** 2


@inner
def _chance_below_null(mean: float, variance: float, null_variance: float, floor: float) -> float:
    """Return the chance that a variable is below one of mean 1, if both are `floor` plus a log-normal variable."""
    own, null = math.log(1 + variance / (mean - floor) ** 2), math.log(1 + null_variance / (1 - floor) ** 2)
    gap = math.log((mean - floor) / (1 - floor)) + (null - own) / 2
    return math.erfc(gap / math.sqrt(2 * (own + null) + _TINY)) / 2


@inner
def mean_pvalue(
    k: int,
    m: int,
    whole: float,
    diagonal: float,
    square_a: float,
    square_b: float,
    spread_a: float,
    spread_b: float,
    variance: float,
    cumulant: float,
) -> float:
    """Return the mean p-value of subsamples of m out of k points, from moments of the matrices A and B of `moments`.

    `whole` is the mean row sum of A∘B and `diagonal` its mean diagonal. `square_a` is the mean of A∘A and `spread_a`
    the variance of A's diagonal, and likewise for B. `variance` and `cumulant` are the second and third central
    moments of a point's influence: its diagonal entry of A∘B, plus 2m/k times the rest of its row.
    """
    f = m / k
    off_diagonal = max(square_a - (spread_a + 1) / k, 0.0) * max(square_b - (spread_b + 1) / k, 0.0)
    null_variance = max(2 * off_diagonal + ((1 - f) * (spread_a + spread_b) + spread_a * spread_b) / m, 0.0)
    # The skewness of the influences is carried by one point, which adds `jump` to the subsamples that hold it.
    jump = max(k * cumulant, 0.0) ** (1 / 3) / m
    from_points = max((1 - f) * (variance / m - f * jump**2), 0.0)
    rest = from_points + 2 * ((1 - f) * diagonal) ** 2 * off_diagonal * k / (k - 1)
    mean_if_left_out = max(relative_mean(k, m, whole, diagonal) - f * jump, _TINY)
    floor = (_FLOOR - _FLOOR_SLOPE * math.sqrt(max(square_a * square_b, 0.0))) * min(mean_if_left_out, 1.0)
    chance_if_sampled = _chance_below_null(mean_if_left_out + jump, rest, null_variance, floor)
    chance_if_left_out = _chance_below_null(mean_if_left_out, rest, null_variance, floor)
    return f * chance_if_sampled + (1 - f) * chance_if_left_out


@kernel("f8(i8, i8, f8[::1])")
def pvalue_from_moments(k: int, m: int, moments: np.ndarray) -> float:
    """Return `mean_pvalue` to a caller in Python, who gives its last eight arguments as an array."""
    whole, diagonal, square_a, square_b, spread_a, spread_b, variance, cumulant = moments
    return mean_pvalue(k, m, whole, diagonal, square_a, square_b, spread_a, spread_b, variance, cumulant)
