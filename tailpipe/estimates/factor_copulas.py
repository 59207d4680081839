"""Copulas whose members are independent once a common factor is known, so that any chance is one sum over a grid."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import special

GAUSSIAN = np.inf  # degrees of freedom


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced normal scores of two independent variables, which make up the factor."""

    first: np.ndarray
    second: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:
        weights = np.exp(-(self.first[:, None] ** 2 + self.second**2) / 2).ravel()
        return np.asarray(weights / weights.sum())


FOR_FITTING = Grid(np.arange(-4.95, 5, 0.15), np.arange(-4.5, 3.1, 0.5))
FOR_ANSWERS = Grid(np.arange(-9.54, 9.6, 0.12), np.arange(-7.8, 4, 0.3))


@dataclass(frozen=True)
class Student:
    """The t copula with one factor, on which each member has a loading from -1 to 1."""

    degrees: float
    loadings: np.ndarray

    def stronger(self, step: float) -> "Student":
        return Student(self.degrees, np.clip(np.tanh(np.arctanh(self.loadings) * np.exp(step)), -0.998, 0.998))

    def given_factor(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray, grid: Grid) -> np.ndarray:
        """Return the (member, point of the grid) chances that these members are within their own of these sides."""
        loadings, is_normal = (sides * self.loadings[members])[:, None, None], self.degrees == GAUSSIAN
        limits = special.ndtri(chances) if is_normal else special.stdtrit(self.degrees, chances.clip(1e-300, 1 - 1e-16))
        scaled = limits[:, None, None] * (1 if is_normal else _scales(self.degrees, grid))
        found = special.ndtr((scaled + loadings * grid.first[:, None]) / np.sqrt(1 - loadings**2))
        return np.broadcast_to(found, (len(members), len(grid.first), len(grid.second))).reshape(len(members), -1)


@cache
def _scales(degrees: float, grid: Grid) -> np.ndarray:
    """Return the root of a χ² variable over its degrees of freedom, at each of the grid's second scores."""
    return np.asarray(np.sqrt(special.gammaincinv(degrees / 2, special.ndtr(grid.second)) * 2 / degrees))


@dataclass(frozen=True)
class Logistic:
    """Gumbel's logistic copula, whose factor is a positive stable variable.

    Dependence lasts on each member's side in `lasting`. On the other sides it fades, as in the inverted copula.
    """

    gamma: float
    lasting: np.ndarray

    def stronger(self, step: float) -> "Logistic":
        return Logistic(float(np.clip(special.expit(special.logit(self.gamma) - 2 * step), 0.04, 0.995)), self.lasting)

    @np.errstate(divide="ignore", over="ignore")
    def given_factor(self, members: np.ndarray, sides: np.ndarray, chances: np.ndarray, grid: Grid) -> np.ndarray:
        """Return the (member, point of the grid) chances that these members are within their own of these sides."""
        lasts = sides == self.lasting[members]
        logs = np.log(-np.where(lasts, np.log1p(-chances), np.log(chances)))
        rates = np.exp((_log_stable(self.gamma, grid) + logs[:, None]) / self.gamma)
        return np.where(lasts[:, None], -np.expm1(-rates), np.exp(-rates))


@lru_cache(maxsize=64)
def _log_stable(gamma: float, grid: Grid) -> np.ndarray:
    """Return γ times the log of the stable variable at each point of the grid, by Kanter's formula."""
    short_of_pi = np.pi * special.ndtr(grid.second)
    angle, waits = np.pi - short_of_pi, -special.log_ndtr(grid.first)[:, None]
    common = gamma * np.log(np.sin(gamma * angle)) - np.log(np.sin(short_of_pi))
    return np.asarray(common + (1 - gamma) * np.log(np.sin((1 - gamma) * angle) / waits)).ravel()


FactorCopula = Student | Logistic
