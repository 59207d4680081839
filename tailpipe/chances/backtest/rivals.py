"""The Gaussian and Student's t copulas, as the usual rivals of our joint chances."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import special, stats

GAUSSIAN = 1e7  # degrees of freedom at which the t copula is the Gaussian one
_DEGREES = (2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 60)  # those that the likelihood chooses among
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


def likeliest_degrees(depths: np.ndarray, matrix: np.ndarray) -> float:
    """Return the degrees of freedom of the t copula with these correlations that fits the ranks best."""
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


def copula_chance(matrix: np.ndarray, nu: float, own_chance: float) -> float:
    """Return the chance that every member is among the most extreme `own_chance` of its values.

    The first member is put there, and the others are integrated one after another (Genz and Bretz, 2002).
    """
    factor, limit = np.linalg.cholesky(matrix), special.stdtrit(nu, own_chance)
    uniforms = _even_points(len(matrix) - 1)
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
def _even_points(dimensions: int) -> np.ndarray:
    """Return points that fill the unit cube evenly. One dimension needs few."""
    return np.asarray(stats.qmc.Sobol(dimensions, seed=0).random(256 if dimensions == 1 else _DRAWS))
