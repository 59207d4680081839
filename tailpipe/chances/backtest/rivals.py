"""The Gaussian and Student's t copulas, which the backtest uses as benchmarks."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import special, stats

GAUSSIAN = 1e7  # degrees of freedom at which the t copula is the Gaussian one
_DEGREES = (2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 60)  # the candidates for the fit
_DRAWS = 2048


def correlations(depths: np.ndarray) -> np.ndarray:
    """Estimate an elliptical copula's correlation matrix from Kendall's τ of (member, observation) ranks."""
    matrix = np.eye(len(depths))
    for first, second in combinations(range(len(depths)), 2):
        tau = stats.kendalltau(depths[first], depths[second]).statistic
        matrix[first, second] = matrix[second, first] = np.sin(np.pi / 2 * tau)
    # Estimated pair by pair, it need not be positive definite.
    eigenvalues, vectors = np.linalg.eigh(matrix)
    matrix = vectors * np.maximum(eigenvalues, 1e-6) @ vectors.T
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def fit_degrees(depths: np.ndarray, matrix: np.ndarray) -> float:
    """Estimate a t copula's degrees of freedom by maximum likelihood, given its correlation matrix."""
    members, size = depths.shape
    inverse, normal_scores = np.linalg.inv(matrix), special.ndtri(depths / (size + 1))

    def log_likelihood(nu: float) -> float:
        points = np.sinh(np.interp(normal_scores, *_t_quantiles(nu)))
        squares = (points * (inverse @ points)).sum(axis=0)
        constant = special.gammaln([(nu + members) / 2, nu / 2, (nu + 1) / 2]) @ [1, members - 1, -members]
        margins = (nu + 1) / 2 * np.log1p(points**2 / nu).sum()
        return float(size * constant - (nu + members) / 2 * np.log1p(squares / nu).sum() + margins)

    return max(_DEGREES, key=log_likelihood)


@lru_cache(maxsize=len(_DEGREES))
def _t_quantiles(nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate t quantiles against normal ones, on a scale that interpolates well. Computing each is slow."""
    scores = np.linspace(-6, 6, 1201)
    return scores, np.arcsinh(special.stdtrit(nu, special.ndtr(scores)))


def copula_probability(matrix: np.ndarray, nu: float, fraction: float) -> float:
    """Return the probability under a t copula that every member is in its most extreme `fraction`.

    It conditions on the first member, and integrates over the others in turn (Genz and Bretz, 2002).
    """
    factor, limit = np.linalg.cholesky(matrix), special.stdtrit(nu, fraction)
    uniforms = _sobol_points(len(matrix) - 1)
    inside, sums, squares = np.ones(len(uniforms)), np.zeros((len(matrix), len(uniforms))), np.zeros(len(uniforms))
    for member in range(len(matrix)):
        scale = np.sqrt((nu + squares) / (nu + member))
        part = special.stdtr(nu + member, (limit - sums[member]) / (factor[member, member] * scale))
        inside *= part
        if member < len(matrix) - 1:
            drawn = scale * special.stdtrit(nu + member, np.maximum(part * uniforms[:, member], 1e-100))
            sums, squares = sums + np.outer(factor[:, member], drawn), squares + drawn**2
    return float(inside.mean())


@lru_cache(maxsize=4)
def _sobol_points(dimensions: int) -> np.ndarray:
    """Return Sobol points in the unit cube. One dimension needs fewer points."""
    return np.asarray(stats.qmc.Sobol(dimensions, seed=0).random(256 if dimensions == 1 else _DRAWS))
