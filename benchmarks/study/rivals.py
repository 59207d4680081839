"""Other ways to choose a level. NaN stands for no threshold."""

import numpy as np
from scipy.stats import rankdata

SIGNIFICANCE = 0.05


def bvtcplot_count(x):
    """The k0 of R's evd::bvtcplot: the largest k at which the estimated spectral mass exceeds its true total."""
    n, members = x.shape
    radii = np.sort((-1 / np.log(rankdata(x, axis=0) / (n + 1))).sum(axis=1))[::-1]
    counts = np.arange(1, n)
    return counts[radii[1:] * counts / n > members].max(initial=0)


def full_sample_settings(n):
    """A subsample of every exceedance makes each replicate the usual permutation test."""
    return {"n0": n, "replicates": 2, "null_draws": 96, "levels": (0.01, 0.3, 30)}


def deepest_accepted(results):
    return results["quantile"].where(results["mean_pvalue"] >= SIGNIFICANCE).max("quantile").to_numpy()


def before_first_rejection(results):
    rejections = (results["mean_pvalue"] < SIGNIFICANCE).cumsum("quantile")
    return results["quantile"].where(rejections == 0).max("quantile").to_numpy()
