"""One-factor copulas. Members are independent given the factor, so a probability is a sum over a quadrature grid."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import special

GAUSSIAN = np.inf  # the degrees of freedom at which the t copula is the Gaussian copula


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Evenly spaced normal scores of the two independent variables that generate the factor."""

    first: np.ndarray
    second: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:
        weights = np.exp(-(self.first[:, None] ** 2 + self.second**2) / 2).ravel()
        return np.asarray(weights / weights.sum())


FOR_FITTING = Quadrature(np.arange(-4.95, 5, 0.15), np.arange(-4.5, 3.1, 0.5))
FOR_ANSWERS = Quadrature(np.arange(-9.54, 9.6, 0.12), np.arange(-7.8, 4, 0.3))


@dataclass(frozen=True)
class StudentFactorCopula:
    """The one-factor t copula. Each member has a loading between -1 and 1."""

    degrees: float
    loadings: np.ndarray

    def stronger(self, step: float) -> Self:
        return replace(self, loadings=np.clip(np.tanh(np.arctanh(self.loadings) * np.exp(step)), -0.998, 0.998))

    def given_factor(self, members: np.ndarray, sides: np.ndarray, probs: np.ndarray, grid: Quadrature) -> np.ndarray:
        """Return each member's probability of lying in its tail, given the factor, as a (member, grid point) array.

        `probs` holds the unconditional tail probabilities. `sides` is 1 for an upper tail and -1 for a lower tail.
        """
        loadings, is_normal = (sides * self.loadings[members])[:, None, None], self.degrees == GAUSSIAN
        limits = special.ndtri(probs) if is_normal else special.stdtrit(self.degrees, probs.clip(1e-300, 1 - 1e-16))
        scaled = limits[:, None, None] * (1 if is_normal else _scales(self.degrees, grid))
        conditional = special.ndtr((scaled + loadings * grid.first[:, None]) / np.sqrt(1 - loadings**2))
        return np.broadcast_to(conditional, (len(members), len(grid.first), len(grid.second))).reshape(len(members), -1)


@cache
def _scales(degrees: float, grid: Quadrature) -> np.ndarray:
    """Return √(χ² / degrees of freedom) at each of the grid's second scores."""
    return np.asarray(np.sqrt(special.gammaincinv(degrees / 2, special.ndtr(grid.second)) * 2 / degrees))


@dataclass(frozen=True)
class LogisticFactorCopula:
    """Gumbel's logistic copula, whose factor is a positive stable variable.

    The members are asymptotically dependent on the sides given by `lasting`, and asymptotically independent on the
    opposite sides, as in the inverted logistic copula.
    """

    gamma: float
    lasting: np.ndarray

    def stronger(self, step: float) -> Self:
        return replace(self, gamma=float(np.clip(special.expit(special.logit(self.gamma) - 2 * step), 0.04, 0.995)))

    @np.errstate(divide="ignore", over="ignore")
    def given_factor(self, members: np.ndarray, sides: np.ndarray, probs: np.ndarray, grid: Quadrature) -> np.ndarray:
        """Return the same conditional tail probabilities as `StudentFactorCopula.given_factor`, for this copula."""
        lasts = sides == self.lasting[members]
        logs = np.log(-np.where(lasts, np.log1p(-probs), np.log(probs)))
        rates = np.exp((_log_stable(self.gamma, grid) + logs[:, None]) / self.gamma)
        return np.where(lasts[:, None], -np.expm1(-rates), np.exp(-rates))


@lru_cache(maxsize=64)
def _log_stable(gamma: float, grid: Quadrature) -> np.ndarray:
    """Return γ times the log of the stable variable at each point of the grid, by Kanter's formula."""
    short_of_pi = np.pi * special.ndtr(grid.second)
    angle, waits = np.pi - short_of_pi, -special.log_ndtr(grid.first)[:, None]
    common = gamma * np.log(np.sin(gamma * angle)) - np.log(np.sin(short_of_pi))
    return np.asarray(common + (1 - gamma) * np.log(np.sin((1 - gamma) * angle) / waits)).ravel()


FactorCopula = StudentFactorCopula | LogisticFactorCopula
