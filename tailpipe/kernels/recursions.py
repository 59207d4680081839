"""Run the recursions that NumPy cannot vectorise, because each step needs the one before."""

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("void(f8[::1], f8, f8, f8[::1])")
def ewma_before(values: np.ndarray, first: float, decay: float, out: np.ndarray) -> None:
    """Fill `out` with the exponentially weighted mean of the values before each one, starting from `first`."""
    for t in range(len(values)):
        out[t] = first
        first = decay * first + (1 - decay) * values[t]


@kernel("void(i8[::1], i8, b1[::1])")
def keep_apart(rows: np.ndarray, gap: int, kept: np.ndarray) -> None:
    """Mark in `kept` the first of the ascending `rows`, and each that is more than `gap` after the last one marked."""
    last = 0
    for i in range(len(rows)):
        kept[i] = i == 0 or rows[i] - last > gap
        if kept[i]:
            last = rows[i]


@kernel("f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def filter_walk(
    seen: np.ndarray, noise: np.ndarray, steps: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> float:
    """Run a Kalman filter on a random walk that is observed with noise, and return the deviance of the fit.

    `seen` holds the observations, `noise` their variances, and `steps` the variance of the step to each point. The
    filtered estimates go to `means` and `variances`. The deviance is -2 log likelihood, up to a constant.
    """
    means[0], variances[0] = seen[0], noise[0]
    deviance = 0.0
    for t in range(1, len(seen)):
        prior, surprise = variances[t - 1] + steps[t], seen[t] - means[t - 1]
        spread = prior + noise[t]
        means[t], variances[t] = means[t - 1] + prior / spread * surprise, prior * noise[t] / spread
        deviance += np.log(spread) + surprise * surprise / spread
    return deviance


@kernel("void(f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def sample_walks(means: np.ndarray, variances: np.ndarray, steps: np.ndarray, normals: np.ndarray) -> None:
    """Turn (point, draw) standard `normals`, in place, into draws of the walk given all of its observations.

    `means` and `variances` are what `filter_walk` gave for the same `steps`.
    """
    last = len(means) - 1
    for t in range(last, -1, -1):
        pull = variances[t] / (variances[t] + steps[t + 1]) if t < last else 0.0
        spread, following = np.sqrt(variances[t] * (1 - pull)), min(t + 1, last)
        for draw in range(normals.shape[1]):
            normals[t, draw] = means[t] + pull * (normals[following, draw] - means[t]) + spread * normals[t, draw]
