"""Stage two: Engle's (2002) DCC(1,1) correlation of the scores, the standardised residuals on Student t margins."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.special import gammaln

from tailpipe.kernels.model.recursions import dcc_correlations
from tailpipe.risk.model.margins import t_scores

# benchmarks/forward/tuning.py tries other values of these.
CLIP = 3.5  # scores are clipped at this many standard deviations
TARGET_HALF_LIFE = 1500  # time steps, for up to 50 series
NEWS = (0.004, 0.008, 0.012, 0.02, 0.03)
PERSISTENCE = (0.98, 0.993, 0.997)
FREEDOMS = (3.0, 4.0, 5.0, 6.0, 8.0, 11.0, 16.0, 30.0)
# Unfiltered values often have tail dependence in one corner only, which a symmetric t copula underestimates.
UNFILTERED_FREEDOM = 1 / 3  # times the maximum likelihood estimate; benchmarks/forward/average_row.py tries others

_DEFAULTS = (0.008, 0.993), 6.0  # used if no pair is suitable for estimation
_MAX_PAIRS, _MAX_ROWS = 24, 4000  # used to fit the DCC parameters
_MIN_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class Correlation:
    """The parameters and current state of the DCC(1,1) recursion."""

    target: np.ndarray
    moments: np.ndarray  # the DCC matrix Q for the next step
    news: float  # the DCC parameter a
    persistence: float  # a + b
    freedom: float  # degrees of freedom of the scores' Student t distribution

    @classmethod
    def fit(cls, ranks: np.ndarray, dynamic: bool) -> tuple[Self, np.ndarray]:
        """Fit the recursion to the residuals' ranks. Return its initial state, and the ranks as Student t scores."""
        (news, persistence), freedom = _fit_pairs(ranks[-_MAX_ROWS:], dynamic)
        scores, (rows, count) = t_scores(ranks, freedom), ranks.shape
        filled = scores
        if np.isnan(scores).any():
            pairwise = pairwise_correlation(_clipped(scores, freedom))
            filled = _imputed(scores, pairwise, freedom, np.random.default_rng(0))
        half_life = TARGET_HALF_LIFE * max(count / 50, 1) if dynamic else np.inf
        weights, clipped = 0.5 ** (np.arange(rows)[::-1] / half_life), _clipped(filled, freedom)
        target = (clipped.T * (weights / weights.sum())) @ clipped
        if count > rows / 5:  # the smallest eigenvalues are then far too small
            target = _floored(normalised(target), min(count / rows, 1) / 4)
        return cls(target, target, news, persistence, freedom), scores

    def forecast(self, rows: int) -> np.ndarray:
        """Return the expected correlation matrix, averaged over the next `rows` time steps."""
        return normalised(self.target + np.mean(self.persistence ** np.arange(rows)) * (self.moments - self.target))

    def after(self, scores: np.ndarray, seed: int) -> tuple[Self, np.ndarray]:
        """Return the state updated with these scores, and the scores with missing values imputed by random draws."""
        if np.isnan(scores).any():
            scores = _imputed(scores, self.forecast(1), self.freedom, np.random.default_rng(seed))
        clipped, memory = _clipped(scores, self.freedom), self.persistence - self.news
        weights = memory ** np.arange(len(scores))[::-1]
        moments = memory ** len(scores) * self.moments + (1 - self.persistence) * weights.sum() * self.target
        return replace(self, moments=moments + (clipped.T * (self.news * weights)) @ clipped), scores

    def whiten(self, scores: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """Return the updated state, the imputed scores, and those scores decorrelated by the forecast correlation.

        Decorrelating needs an eigendecomposition, so it is done once per run of time steps, longer for more series.
        """
        step, filled, white = max(10, scores.shape[1] // 2) if self.news else len(scores), [], []
        state = self
        for start in range(0, len(scores), step):
            inverse_root = matrix_power(state.forecast(1), -0.5)
            state, rows = state.after(scores[start : start + step], start)
            filled.append(rows)
            white.append(rows @ inverse_root)
        return state, np.vstack(filled), np.vstack(white)


def normalised(moments: np.ndarray) -> np.ndarray:
    """Turn second moments into correlations."""
    sizes = np.sqrt(moments.diagonal())
    return np.asarray(moments / np.outer(sizes, sizes))


def pairwise_correlation(residuals: np.ndarray, least: float = 0) -> np.ndarray:
    """Return each pair's correlation over the dates that it shares, as a matrix with no eigenvalue under `least`."""
    clipped, seen = np.nan_to_num(residuals.clip(-CLIP, CLIP)), 1.0 * ~np.isnan(residuals)
    squares = (clipped**2).T @ seen
    pairwise = clipped.T @ clipped / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    np.fill_diagonal(pairwise, 1)
    return _floored(pairwise, least)  # estimates from different dates need not be positive semidefinite


def precision_matrix(correlation: np.ndarray) -> np.ndarray:
    """Return the inverse of a correlation matrix, which may be singular."""
    return np.asarray(np.linalg.inv(correlation + _MIN_EIGENVALUE * np.eye(len(correlation))))


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Raise a symmetric matrix to a power, with its eigenvalues floored just above zero."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, _MIN_EIGENVALUE) ** power) @ vectors.T)


def _floored(correlation: np.ndarray, least: float) -> np.ndarray:
    """Floor the eigenvalues at `least`, or at the size of the most negative eigenvalue if that is larger."""
    values, vectors = np.linalg.eigh(correlation)
    return normalised((vectors * np.maximum(values, max(least, -values[0]))) @ vectors.T)


def _clipped(scores: np.ndarray, freedom: float) -> np.ndarray:
    return np.clip(scores * np.sqrt(1 - 2 / freedom), -CLIP, CLIP)


def _imputed(scores: np.ndarray, correlation: np.ndarray, freedom: float, random: np.random.Generator) -> np.ndarray:
    """Impute each observation's missing scores by drawing from the conditional multivariate Student t distribution."""
    missing, filled = np.isnan(scores), scores.copy()
    precision = precision_matrix(correlation)
    by_gaps: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        by_gaps.setdefault(missing[row].tobytes(), []).append(row)
    for rows in by_gaps.values():
        gap, known = missing[rows[0]], np.nan_to_num(scores[rows])
        covariance = np.linalg.inv(precision[np.ix_(gap, gap)])
        covariance = (covariance + covariance.T) / 2
        sizes = np.sqrt((freedom + (known**2).sum(axis=1)) / random.chisquare(freedom + (~gap).sum(), len(rows)))
        noise = random.standard_normal((len(rows), gap.sum())) @ matrix_power(covariance, 0.5)
        filled[np.ix_(rows, gap)] = sizes[:, None] * noise - known @ precision[:, gap] @ covariance
    return filled


def _fit_pairs(ranks: np.ndarray, dynamic: bool) -> tuple[tuple[float, float], float]:
    """Choose the DCC parameters a and a + b, and the degrees of freedom, by a composite likelihood over pairs."""
    live = np.flatnonzero(~np.isnan(ranks).all(axis=0))
    neighbours = [(a, b) for gap in (1, 2, 3) for a, b in zip(live, live[gap:], strict=False)]
    pairs = [ranks[:, pair] for pair in neighbours[:: max(len(neighbours) // _MAX_PAIRS, 1)][:_MAX_PAIRS]]
    pairs = [pair[~np.isnan(pair).any(axis=1)].T.copy() for pair in pairs]
    # Two series that are nearly identical would dominate the likelihood.
    pairs = [pair for pair in pairs if pair.shape[1] > 50 and pair.std(axis=1).min() > 0.1]
    pairs = [pair for pair in pairs if abs(np.corrcoef(pair)[0, 1]) < 0.98]
    weights, freedom = _DEFAULTS if dynamic else ((0.0, 0.0), _DEFAULTS[1])
    if not pairs:
        return weights, freedom
    if dynamic:
        choices = [(0.0, 0.0), *product(NEWS, PERSISTENCE)]
        weights = choices[int(np.argmax(_likelihoods(pairs, choices, freedom)))]
    best = max(FREEDOMS, key=lambda tried: _likelihoods(pairs, [weights], tried)[0])
    return weights, best if dynamic else max(round(UNFILTERED_FREEDOM * best), FREEDOMS[0])


def _likelihoods(pairs: list[np.ndarray], choices: list[tuple[float, float]], freedom: float) -> np.ndarray:
    """Return the pairs' Student t copula log likelihood for each choice of the DCC parameters (a, a + b)."""
    totals = np.zeros(len(choices))
    constant = gammaln(freedom / 2 + 1) + gammaln(freedom / 2) - 2 * gammaln((freedom + 1) / 2)
    for ranks in pairs:
        x, y = scores = t_scores(ranks, freedom)
        clipped = _clipped(scores, freedom)
        target = (clipped @ clipped.T).ravel()[[0, 3, 1]] / len(x)
        totals += len(x) * constant + (freedom + 1) / 2 * np.log1p(scores**2 / freedom).sum()
        squares, products = x * x + y * y, 2 * x * y
        for index, (news, persistence) in enumerate(choices):
            rho = dcc_correlations(*clipped, target, news, persistence - news)
            rest = np.maximum(1 - rho * rho, 1e-9)
            spread = np.log(1 + (squares - rho * products) / (rest * freedom))
            totals[index] -= np.log(rest).sum() / 2 + (freedom / 2 + 1) * spread.sum()
    return totals
