"""Recursions that NumPy cannot vectorise, because each step depends on the previous step."""

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("void(f8[::1], f8, f8, f8[::1])")
def ewma_before(values: np.ndarray, mean: float, decay: float, out: np.ndarray) -> None:
    """Fill `out[t]` with the exponentially weighted moving average of the values before t, starting from `mean`."""
    for t in range(len(values)):
        out[t] = mean
        mean = decay * mean + (1 - decay) * values[t]


@kernel("void(i8[::1], i8, b1[::1])")
def decluster_rows(rows: np.ndarray, gap: int, kept: np.ndarray) -> None:
    """Mark in `kept` the first of the ascending `rows`, and every row more than `gap` after the last marked row."""
    last = 0
    for i in range(len(rows)):
        kept[i] = i == 0 or rows[i] - last > gap
        if kept[i]:
            last = rows[i]


@kernel("f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def kalman_filter(
    observed: np.ndarray, noise: np.ndarray, steps: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> float:
    """Run a Kalman filter on a random walk observed with noise, and return -2 log likelihood up to a constant.

    `noise` holds the variance of each observation, and `steps` the variance of the walk's step to each point. The
    filtered estimates are written to `means` and `variances`.
    """
    means[0], variances[0] = observed[0], noise[0]
    deviance = 0.0
    for t in range(1, len(observed)):
        prior, innovation = variances[t - 1] + steps[t], observed[t] - means[t - 1]
        total_variance = prior + noise[t]
        means[t], variances[t] = means[t - 1] + prior / total_variance * innovation, prior * noise[t] / total_variance
        deviance += np.log(total_variance) + innovation * innovation / total_variance
    return deviance


@kernel("void(f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def sample_backwards(means: np.ndarray, variances: np.ndarray, steps: np.ndarray, normals: np.ndarray) -> None:
    """Turn (point, draw) standard `normals`, in place, into posterior draws of the random walk.

    This is the second pass of forward filtering, backward sampling. `means` and `variances` come from `kalman_filter`
    with the same `steps`.
    """
    last = len(means) - 1
    for t in range(last, -1, -1):
        gain = variances[t] / (variances[t] + steps[t + 1]) if t < last else 0.0
        deviation, following = np.sqrt(variances[t] * (1 - gain)), min(t + 1, last)
        for draw in range(normals.shape[1]):
            normals[t, draw] = means[t] + gain * (normals[following, draw] - means[t]) + deviation * normals[t, draw]
