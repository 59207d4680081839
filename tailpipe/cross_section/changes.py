"""Test whether the χ of each pair, and of the panel as a whole, differs between two periods.

A pair's test is the likelihood-ratio test of its two 2-by-2 tables of exceedances. Dependence in time is allowed for by
dividing the statistic by a design effect (Rao and Scott, 1981): the variance of the joint count, over its variance for
independent observations. One pair says little about slow swings, such as those of a common volatility, so the design
effect at the lowest frequencies is averaged over the panel.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import kl_div, stdtr
from scipy.stats import false_discovery_control

from tailpipe.cross_section.joint_counts import RankedPanel, joint_variance

# These were chosen on the tuning cases of benchmarks/cross_section/compare.py.
BLOCKS = 48  # the fewest short blocks in a period
COSINES = 5  # the slowest waves in a period
CAUTION = 4  # divides Satterthwaite's degrees of freedom, which are too many when volatility comes in rare bursts


class Changes(NamedTuple):
    """The tests of some pairs. A pair that lacks χ in either period has NaN for its p-value and q-value."""

    rows: np.ndarray  # (period, pair)
    chi: np.ndarray  # (period, pair)
    pvalue: np.ndarray
    qvalue: np.ndarray
    mean_pvalue: float  # of the mean change over the pairs
    panel_pvalue: float  # of the hypothesis that no pair has changed


class _Period(NamedTuple):
    """The counts of each pair in one period, and the size of their fluctuations in time."""

    rows: np.ndarray
    top: np.ndarray
    joint: np.ndarray
    short_variance: np.ndarray  # of the joint count, from short blocks
    waves: np.ndarray  # (pair, wave): the residuals projected on slow cosines; each one's square estimates it too

    @classmethod
    def of(cls, panel: RankedPanel, pairs: np.ndarray) -> "_Period":
        parts = []
        for _, counts in panel.count(pairs, BLOCKS):
            weights = counts.block_rows / np.maximum(counts.rows, 1).astype(np.float32)[:, None]
            # The residuals sum to 0, which removes a part of their variance: more of it, the shorter the history.
            short = (counts.residuals**2).sum(axis=1) / np.maximum(1 - (weights**2).sum(axis=1), 0.1)
            blocks = weights.shape[1]
            basis = np.cos(np.pi * np.outer(np.arange(0.5, blocks) / blocks, np.arange(1, COSINES + 1)), dtype="f4")
            spread = np.maximum(weights @ basis**2 - (weights @ basis) ** 2, 1e-4)
            parts.append((counts.rows, counts.top, counts.joint, short, counts.residuals @ basis / np.sqrt(spread)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def find_changes(before: RankedPanel, after: RankedPanel, pairs: np.ndarray) -> Changes:
    """Test the pairs at these (pair, 2) positions. If none can be tested, the panel's p-values are NaN."""
    periods = _Period(*map(np.array, zip(_Period.of(before, pairs), _Period.of(after, pairs), strict=True)))
    rows, chi = periods.rows, periods.joint / np.where(periods.top > 0, periods.top, np.nan)
    tested, (pvalue, qvalue) = np.isfinite(chi).all(axis=0), np.full((2, len(pairs)), np.nan)
    if not tested.any():
        return Changes(rows, chi, pvalue, qvalue, np.nan, np.nan)
    periods = _Period(*(field[:, tested] for field in periods))
    variance = periods.top * joint_variance((periods.joint + 0.5) / (periods.top + 1), before.level)
    effect, freedom = _design_effect(periods, variance)
    pvalue[tested] = 2 * stdtr(freedom, -np.sqrt(_likelihood_ratio(periods) / effect))
    qvalue[tested] = false_discovery_control(pvalue[tested])
    # The least q-value is Simes's test of the whole panel. It sees a large change in a few pairs, and the test of the
    # mean sees a small change in many.
    mean_pvalue = _mean_pvalue(periods, variance)
    return Changes(rows, chi, pvalue, qvalue, mean_pvalue, min(2 * mean_pvalue, 2 * float(qvalue[tested].min()), 1.0))


def _likelihood_ratio(periods: _Period) -> np.ndarray:
    """Return each pair's G statistic for a common χ, with Yates's correction for the counts being whole numbers."""
    rows, top = periods.rows, periods.top
    expected = top * periods.joint.sum(axis=0) / top.sum(axis=0)
    joint = periods.joint - np.clip(periods.joint - expected, -0.5, 0.5)
    seen, null = (np.array([both, 2 * (top - both), rows - 2 * top + both]).clip(0) for both in (joint, expected))
    return np.asarray(2 * kl_div(seen, null).sum(axis=(0, 1)).clip(0))


def _design_effect(periods: _Period, variance: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each pair's design effect and its degrees of freedom, given the variances under independence in time."""
    parts = periods.top[::-1] / periods.top.sum(axis=0)  # the shorter period gives more of the variance of the change
    own = (parts * periods.short_variance / variance).sum(axis=0)
    waves = np.hstack(list(periods.waves / np.sqrt(variance)[..., None]))
    products = waves.T @ waves / len(waves)
    usual, slow = max(own.mean(), 1), products.diagonal().mean()
    # Products of different waves average out only as far as the pairs are independent of one another.
    independent_pairs = slow**2 / max((products[np.triu_indices_from(products, 1)] ** 2).mean(), 1e-12)
    return max(slow, usual) * np.maximum(own / usual, 1), len(products) * max(independent_pairs / CAUTION, 1)


def _mean_pvalue(periods: _Period, variance: np.ndarray) -> float:
    """Test the mean change of χ, by a t-test whose variance is taken from the slow waves."""
    top, independence = periods.top, periods.top / periods.rows
    weights = 1 / (1 / top).sum(axis=0)
    # Rounding the number of exceedances shifts χ slightly, which would show in a mean over thousands of pairs.
    before, after = (periods.joint / top - independence) / (1 - independence) * (1 - independence.mean(axis=0))
    slow = (np.einsum("tp,tpw->tw", weights / top, periods.waves) ** 2).mean(axis=1)
    variances = np.maximum(slow, (variance * (weights / top) ** 2).sum(axis=1))  # at least that of independent pairs
    # A period that happens to lack a burst of volatility has both a low χ and a low variance. So both periods are given
    # the greater variance for each observation.
    scales = (weights / np.sqrt(top)).sum(axis=1) ** 2
    error, freedom = np.sqrt((variances / scales).max() * scales.sum()), COSINES * scales.sum() / scales.max()
    return float(2 * stdtr(freedom, -abs(weights @ (after - before)) / error))
