"""The GARCH, EWMA and DCC recursions, applied to the data or to simulated paths."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel
from tailpipe.kernels.model.rays import value_at

DECAY = 0.94  # the decay of the EWMA variance, as in RiskMetrics
LARGEST_SHOCK = 25.0  # caps one series' contribution to the common shock; chosen by judgement
_NU = 6  # degrees of freedom of the Student t likelihood


@inner
def _advance(row: np.ndarray, terms: np.ndarray, clip: float, ewma: np.ndarray, garch: np.ndarray) -> float:
    """Update each series' EWMA and GARCH variance with one time step, and return that step's common shock.

    The common shock is the mean squared standardised return across the series. Missing values are skipped.
    """
    total, count = 0.0, 0
    for i in range(len(row)):
        if not math.isnan(row[i]):
            total += min(row[i] ** 2 / ewma[i], LARGEST_SHOCK)
            count += 1
    shock = total / max(count, 1)
    for i in range(len(row)):
        if not math.isnan(row[i]):
            square = min(row[i] ** 2, clip * ewma[i])
            news = terms[i, 2 if row[i] < 0 else 1] * square + terms[i, 3] * shock * ewma[i]
            garch[i] = max(terms[i, 0] + news + terms[i, 4] * garch[i], terms[i, 5])
            ewma[i] = max(DECAY * ewma[i] + (1 - DECAY) * square, terms[i, 5])
    return shock


@kernel("f8[::1](f8[:, ::1], f8[:, ::1], f8, f8[:, ::1], f8[:, ::1])")
def filter_variances(
    rows: np.ndarray, terms: np.ndarray, clip: float, ewma: np.ndarray, garch: np.ndarray
) -> np.ndarray:
    """Fill `ewma[1:]` and `garch[1:]` with the variances after each time step, and return each step's common shock.

    A series' `terms` are the GJR-GARCH constant; the coefficients of a rise, a fall, the common shock and the previous
    variance; and the minimum variance. A squared return is capped at `clip` times the EWMA variance.
    """
    shocks = np.empty(len(rows))
    for t in range(len(rows)):
        for i in range(rows.shape[1]):
            ewma[t + 1, i], garch[t + 1, i] = ewma[t, i], garch[t, i]
        shocks[t] = _advance(rows[t], terms, clip, ewma[t + 1], garch[t + 1])
    return shocks


@kernel("f8(f8[::1], f8[:, ::1], f8, f8[::1])")
def garch_deviance(terms: np.ndarray, rows: np.ndarray, variance: float, gradient: np.ndarray) -> float:
    """Return one series' negative Student t log likelihood, up to a constant, and fill its gradient in five `terms`.

    Each of the `rows` holds a squared return, and then the regressors for a rise, a fall and the common shock.
    """
    total = by_constant = by_rise = by_fall = by_shock = by_memory = 0.0
    gradient[:] = 0
    for t in range(len(rows)):
        excess = 1 + rows[t, 0] / ((_NU - 2) * variance)
        total += math.log(variance * excess ** (_NU + 1)) / 2
        by_variance = ((_NU + 1) / excess - _NU) / (2 * variance)
        for term, slope in enumerate((by_constant, by_rise, by_fall, by_shock, by_memory)):
            gradient[term] += by_variance * slope
        by_constant, by_memory = 1 + terms[4] * by_constant, variance + terms[4] * by_memory
        by_rise, by_fall = rows[t, 1] + terms[4] * by_rise, rows[t, 2] + terms[4] * by_fall
        by_shock = rows[t, 3] + terms[4] * by_shock
        variance = (
            terms[0] + terms[1] * rows[t, 1] + terms[2] * rows[t, 2] + terms[3] * rows[t, 3] + terms[4] * variance
        )
    return total


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8, f8)")
def dcc_correlations(x: np.ndarray, y: np.ndarray, target: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return a pair's DCC(1,1) correlation before each time step. `target` holds the long-run means of x², y², xy."""
    out, target_weight = np.empty(len(x)), 1 - a - b
    xx, yy, xy = target[0], target[1], target[2]
    for t in range(len(x)):
        out[t] = xy / math.sqrt(xx * yy)
        if not math.isnan(x[t] + y[t]):
            xx = target_weight * target[0] + a * x[t] * x[t] + b * xx
            yy = target_weight * target[1] + a * y[t] * y[t] + b * yy
            xy = target_weight * target[2] + a * x[t] * y[t] + b * xy
    return out


@kernel(
    "void(f4[:, ::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8, f8[:, ::1], f8[:, :, ::1])"
)
def simulate_paths(
    slopes: np.ndarray,
    rays: np.ndarray,
    radii: np.ndarray,
    tables: np.ndarray,
    pattern: np.ndarray,
    terms: np.ndarray,
    clip: float,
    blend: float,
    state: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add simulated returns to `out`. Each step of each path has a residual given by `rays` and `radii`.

    `out` is (path, step, series). If it has only one step, it receives each path's total. `state` holds the initial
    EWMA and GARCH variances.
    """
    count = slopes.shape[1]
    row, ewma, garch = np.empty(count), np.empty(count), np.empty(count)
    for path in range(len(rays)):
        for i in range(count):
            ewma[i], garch[i] = state[0, i], state[1, i]
        for step in range(rays.shape[1]):
            for i in range(count):
                residual = value_at(tables, i, radii[path, step] * slopes[rays[path, step], i])
                change = residual * math.sqrt(blend * ewma[i] + (1 - blend) * garch[i])
                out[path, min(step, out.shape[1] - 1), i] += change * pattern[step, i]
                row[i] = change if change else math.nan  # a constant series does not count in the common shock
            _advance(row, terms, clip, ewma, garch)
