"""The second stage: the moving correlation of the series' scores, by Engle's (2002) DCC recursion."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.special import gammaln

from tailpipe.kernels.model.recursions import dcc_correlations
from tailpipe.risk.model.margins import scores_at

# benchmarks/forward/tuning.py tries other values of these.
CLIP = 3.5  # standard deviations, the most that a score counts for
TARGET_HALF_LIFE = 1500  # rows, for up to 50 series
NEWS = (0.004, 0.008, 0.012, 0.02, 0.03)
PERSISTENCE = (0.98, 0.993, 0.997)
FREEDOMS = (3.0, 4.0, 5.0, 6.0, 8.0, 11.0, 16.0, 30.0)
# Unfiltered values are often tied in one corner only, which the likelihood of all four underrates.
UNFILTERED_FREEDOM = 1 / 3  # times the likeliest; benchmarks/forward/average_row.py tries others

_USUAL = (0.008, 0.993), 6.0  # where no pair can tell
_MOST_PAIRS, _MOST_ROWS = 24, 4000  # on which the recursion's weights are fitted
_LEAST_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class Correlation:
    """The recursion of the scores' moments, and where it stands."""

    target: np.ndarray
    moments: np.ndarray  # for the next row
    news: float
    persistence: float
    freedom: float  # of the Student law whose scores these are

    @classmethod
    def fit(cls, ranks: np.ndarray, moving: bool) -> tuple[Self, np.ndarray]:
        """Fit the recursion, standing before the first row, and return it with the scores of these ranks."""
        (news, persistence), freedom = _fit_pairs(ranks[-_MOST_ROWS:], moving)
        scores, (rows, count) = scores_at(ranks, freedom), ranks.shape
        clipped, seen = np.nan_to_num(_clipped(scores, freedom)), 1.0 * ~np.isnan(scores)
        squares = (clipped**2).T @ seen
        pairwise = clipped.T @ clipped / np.sqrt(np.maximum(squares * squares.T, 1e-300))
        np.fill_diagonal(pairwise, 1)
        # Pairs that were seen on different rows need not fit together, and the matrix of the filled rows always does.
        filled = scores if seen.all() else _filled(scores, _floored(pairwise, 0), freedom, np.random.default_rng(0))
        half_life = TARGET_HALF_LIFE * max(count / 50, 1) if moving else np.inf
        weights, clipped = 0.5 ** (np.arange(rows)[::-1] / half_life), _clipped(filled, freedom)
        target = (clipped.T * (weights / weights.sum())) @ clipped
        if count > rows / 5:  # the smallest eigenvalues are then far too small
            target = _floored(normalised(target), min(count / rows, 1) / 4)
        return cls(target, target, news, persistence, freedom), scores

    def ahead(self, rows: int) -> np.ndarray:
        """Return the correlation that is expected on average over so many rows."""
        return normalised(self.target + np.mean(self.persistence ** np.arange(rows)) * (self.moments - self.target))

    def after(self, scores: np.ndarray, seed: int) -> tuple[Self, np.ndarray]:
        """Move past these rows, and return them too, with draws in place of the missing scores."""
        if np.isnan(scores).any():
            scores = _filled(scores, self.ahead(1), self.freedom, np.random.default_rng(seed))
        clipped, memory = _clipped(scores, self.freedom), self.persistence - self.news
        weights = memory ** np.arange(len(scores))[::-1]
        moments = memory ** len(scores) * self.moments + (1 - self.persistence) * weights.sum() * self.target
        return replace(self, moments=moments + (clipped.T * (self.news * weights)) @ clipped), scores

    def whiten(self, scores: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """Move past these rows, and return them filled, and also freed of the correlation that was known before them.

        That takes a decomposition, so it is done in steps, which are longer for more series.
        """
        step, filled, white = max(10, scores.shape[1] // 2) if self.news else len(scores), [], []
        standing = self
        for start in range(0, len(scores), step):
            inverse_root = matrix_power(standing.ahead(1), -0.5)
            standing, rows = standing.after(scores[start : start + step], start)
            filled.append(rows)
            white.append(rows @ inverse_root)
        return standing, np.vstack(filled), np.vstack(white)


def normalised(moments: np.ndarray) -> np.ndarray:
    """Turn second moments into correlations."""
    sizes = np.sqrt(moments.diagonal())
    return np.asarray(moments / np.outer(sizes, sizes))


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Raise a symmetric matrix to a power, as if no eigenvalue were quite zero."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, _LEAST_EIGENVALUE) ** power) @ vectors.T)


def _floored(correlation: np.ndarray, least: float) -> np.ndarray:
    """Raise the small eigenvalues to `least`, or as far above zero as the lowest lies below it."""
    values, vectors = np.linalg.eigh(correlation)
    return normalised((vectors * np.maximum(values, max(least, -values[0]))) @ vectors.T)


def _clipped(scores: np.ndarray, freedom: float) -> np.ndarray:
    return np.clip(scores * np.sqrt(1 - 2 / freedom), -CLIP, CLIP)


def _filled(scores: np.ndarray, correlation: np.ndarray, freedom: float, random: np.random.Generator) -> np.ndarray:
    """Draw the missing scores of each row given its others, as a Student law with this correlation has them."""
    missing, filled = np.isnan(scores), scores.copy()
    precision = np.linalg.inv(correlation + _LEAST_EIGENVALUE * np.eye(len(correlation)))
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        alike.setdefault(missing[row].tobytes(), []).append(row)
    for rows in alike.values():
        gap, known = missing[rows[0]], np.nan_to_num(scores[rows])
        covariance = np.linalg.inv(precision[np.ix_(gap, gap)])
        covariance = (covariance + covariance.T) / 2
        sizes = np.sqrt((freedom + (known**2).sum(axis=1)) / random.chisquare(freedom + (~gap).sum(), len(rows)))
        noise = random.standard_normal((len(rows), gap.sum())) @ matrix_power(covariance, 0.5)
        filled[np.ix_(rows, gap)] = sizes[:, None] * noise - known @ precision[:, gap] @ covariance
    return filled


def _fit_pairs(ranks: np.ndarray, moving: bool) -> tuple[tuple[float, float], float]:
    """Choose the weight of news, the persistence and the degrees of freedom, by the likelihood of some pairs."""
    live = np.flatnonzero(~np.isnan(ranks).all(axis=0))
    neighbours = [(a, b) for gap in (1, 2, 3) for a, b in zip(live, live[gap:], strict=False)]
    pairs = [ranks[:, pair] for pair in neighbours[:: max(len(neighbours) // _MOST_PAIRS, 1)][:_MOST_PAIRS]]
    pairs = [pair[~np.isnan(pair).any(axis=1)].T.copy() for pair in pairs]
    # Two series that are nearly one would outvote all the others.
    pairs = [pair for pair in pairs if pair.shape[1] > 50 and pair.std(axis=1).min() > 0.1]
    pairs = [pair for pair in pairs if abs(np.corrcoef(pair)[0, 1]) < 0.98]
    weights, freedom = _USUAL if moving else ((0.0, 0.0), _USUAL[1])
    if not pairs:
        return weights, freedom
    if moving:
        choices = [(0.0, 0.0), *product(NEWS, PERSISTENCE)]
        weights = choices[int(np.argmax(_likelihoods(pairs, choices, freedom)))]
    likeliest = max(FREEDOMS, key=lambda tried: _likelihoods(pairs, [weights], tried)[0])
    return weights, likeliest if moving else max(round(UNFILTERED_FREEDOM * likeliest), FREEDOMS[0])


def _likelihoods(pairs: list[np.ndarray], choices: list[tuple[float, float]], freedom: float) -> np.ndarray:
    """Return the log likelihood of these pairs' ranks in a Student copula, for each choice of news and persistence."""
    totals = np.zeros(len(choices))
    constant = gammaln(freedom / 2 + 1) + gammaln(freedom / 2) - 2 * gammaln((freedom + 1) / 2)
    for ranks in pairs:
        x, y = scores = scores_at(ranks, freedom)
        clipped = _clipped(scores, freedom)
        target = (clipped @ clipped.T).ravel()[[0, 3, 1]] / len(x)
        totals += len(x) * constant + (freedom + 1) / 2 * np.log1p(scores**2 / freedom).sum()
        squares, products = x * x + y * y, 2 * x * y
        for place, (news, persistence) in enumerate(choices):
            rho = dcc_correlations(*clipped, target, news, persistence - news)
            rest = np.maximum(1 - rho * rho, 1e-9)
            spread = np.log(1 + (squares - rho * products) / (rest * freedom))
            totals[place] -= np.log(rest).sum() / 2 + (freedom / 2 + 1) * spread.sum()
    return totals
