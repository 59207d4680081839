"""Estimate correlations from the signs of returns (the quadrant correlation), which outliers cannot distort."""

import numpy as np

MOST_PEERS = 200  # the most reference series that each series is compared with; chosen by judgement


def signs_of(returns: np.ndarray) -> np.ndarray:
    """Return the sign of each return, or 0 where the return is missing."""
    return np.subtract(returns > 0, returns < 0, dtype=np.float32)


def reference_series(signs: np.ndarray) -> np.ndarray:
    """Return the indices of the reference series, which are those with the most non-zero signs."""
    return np.sort(np.argsort(-abs(signs).sum(axis=1), kind="stable")[:MOST_PEERS])


def sign_correlations(first: np.ndarray, second: np.ndarray, min_z: float = 0) -> np.ndarray:
    """Return the quadrant correlation between each series of `first` and each series of `second`.

    Both are (series, time) arrays of signs. The estimate equals Pearson's correlation for elliptical distributions.
    It is set to 0 unless the signs' agreement differs from zero by more than `min_z` standard errors.
    """
    n_common = np.maximum(abs(first) @ abs(second).T, 1)
    agreement = first @ second.T / n_common
    return np.where(abs(agreement) * np.sqrt(n_common) > min_z, np.sin(np.pi / 2 * agreement), 0)
