"""Approximate P(T₀ > T₁), where T₁ is a subsample's squared distance covariance and T₀ is that of a null draw.

This probability is the limit of the mean p-value as the number of replicates grows.
docs/explanation/analytic-path.md derives it.
"""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

# These set the skewness of both distributions. They were tuned on the tuning data of benchmarks/analytic.py.
_FLOOR, _FLOOR_SLOPE = 0.43, 0.53
_TINY = 1e-9


@inner
def relative_mean(k: int, m: int, row_sum: float, diagonal: float) -> float:
    """Return E[T₁] / E[T₀], exactly, for subsamples of m out of k points. See `mean_pvalue` for the two moments."""
    # The probabilities that two, three and four given points are all drawn, given that the first is drawn.
    second_drawn = (m - 1) / (k - 1)
    third_drawn = second_drawn * (m - 2) / (k - 2)
    fourth_drawn = third_drawn * (m - 3) / (k - 3)
    pairs = diagonal + second_drawn * (row_sum - diagonal)
    triples = diagonal + second_drawn * (row_sum - 3 * diagonal) + third_drawn * (2 * diagonal - row_sum)
    two_of_four_drawn = second_drawn - 2 * third_drawn + fourth_drawn
    quadruples = diagonal * (1 - second_drawn) + two_of_four_drawn * (k + 2 * row_sum - 6 * diagonal)
    return (pairs - 2 * triples / m + quadruples / m**2) * m / (m - 1) * ((k - 1) / k) ** 2


@inner
def _probability_below_null(mean: float, variance: float, null_variance: float, floor: float) -> float:
    """Return P(T₁ < T₀) if each is `floor` plus an independent log-normal variable, and T₀ has mean 1."""
    log_var, null_log_var = math.log(1 + variance / (mean - floor) ** 2), math.log(1 + null_variance / (1 - floor) ** 2)
    gap = math.log((mean - floor) / (1 - floor)) + (null_log_var - log_var) / 2
    return math.erfc(gap / math.sqrt(2 * (log_var + null_log_var) + _TINY)) / 2


@inner
def mean_pvalue(k: int, m: int, moments: np.ndarray | tuple) -> float:
    """Return the mean p-value of subsamples of m out of k points, from eight moments of the distance matrices.

    A and B are the centred distance matrices that moments.py defines. `row_sum` is the mean row sum of A∘B, and
    `diagonal` is the mean of its diagonal. `square_a` is the mean of A∘A and `var_a` the variance of A's diagonal, and
    likewise for B. `variance` and `cumulant` are the second and third central moments of the points' influences. A
    point's influence is its diagonal entry of A∘B, plus 2m/k times the rest of its row.
    """
    row_sum, diagonal, square_a, square_b, var_a, var_b, variance, cumulant = moments
    f = m / k
    off_diagonal = max(square_a - (var_a + 1) / k, 0.0) * max(square_b - (var_b + 1) / k, 0.0)
    null_variance = max(2 * off_diagonal + ((1 - f) * (var_a + var_b) + var_a * var_b) / m, 0.0)
    # Attribute the skewness of the influences to one point, which adds `jump` to every subsample that includes it.
    jump = max(k * cumulant, 0.0) ** (1 / 3) / m
    from_points = max((1 - f) * (variance / m - f * jump**2), 0.0)
    rest = from_points + 2 * ((1 - f) * diagonal) ** 2 * off_diagonal * k / (k - 1)
    mean_if_left_out = max(relative_mean(k, m, row_sum, diagonal) - f * jump, _TINY)
    floor = (_FLOOR - _FLOOR_SLOPE * math.sqrt(max(square_a * square_b, 0.0))) * min(mean_if_left_out, 1.0)
    if_sampled = _probability_below_null(mean_if_left_out + jump, rest, null_variance, floor)
    if_left_out = _probability_below_null(mean_if_left_out, rest, null_variance, floor)
    return f * if_sampled + (1 - f) * if_left_out


@kernel("f8(i8, i8, f8[::1])")
def pvalue_from_moments(k: int, m: int, moments: np.ndarray) -> float:
    """Call `mean_pvalue` from Python."""
    return mean_pvalue(k, m, moments)
