"""Stationary time series models with serial dependence."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import ndtr

from tailpipe.errors import InputError
from tailpipe.simulate.base import Model, between, parameter
from tailpipe.simulate.copulas import CORRELATION, correlated_normals
from tailpipe.simulate.max_stable import GAMMA, Logistic
from tailpipe.simulate.polar import UniformAngle, from_polar

_BURN_IN = 1000


def _recursion(step: Callable[[float, float], float], shocks: np.ndarray, initial: float | None = None) -> np.ndarray:
    """Apply x[t] = step(x[t - 1], shock[t]) to each column, starting from `initial` or else from the first shock."""
    return np.column_stack([list(accumulate(column, step, initial=initial)) for column in shocks.T.tolist()])


@dataclass(frozen=True)
class Autocorrelated(UniformAngle):
    """A Pareto radius and a uniform angle, independent of each other, each from a Gaussian AR(1)."""

    phi: float = parameter(0.9, CORRELATION)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        phi, scale = self.phi, np.sqrt(1 - self.phi**2).item()
        shocks = rng.standard_normal((2, n))
        radial, angular = ndtr(_recursion(lambda last, shock: phi * last + scale * shock, shocks.T)).T
        return from_polar(1 / radial, angular)


@dataclass(frozen=True)
class MaxAutoregressive(Logistic):
    """Logistic with clustered extremes: each value is at least phi times the previous value."""

    gamma: float = parameter(0.6, GAMMA)
    phi: float = parameter(0.5, between(0, 0.999))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return _recursion(lambda last, shock: max(self.phi * last, (1 - self.phi) * shock), super().draw(rng, n))


@dataclass(frozen=True)
class Garch(Model):
    """Two GARCH(1, 1) returns with t shocks; `common` sets the volatility spillover between them."""

    alpha: float = parameter(0.08, between(0, 1))
    beta: float = parameter(0.9, between(0, 1))
    nu: float = parameter(6.0, between(2.1, 1000))
    rho: float = parameter(0.6, CORRELATION)
    common: float = parameter(0.0, between(0, 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha + self.beta >= 1:
            raise InputError("the model's variance would be infinite; give alpha + beta below 1")

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        rows, omega = n + _BURN_IN, 1 - self.alpha - self.beta
        shocks = correlated_normals(rng, rows, 2, self.rho)
        shocks *= np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (rows, 1)))
        squares = (1 - self.common) * shocks**2 + self.common * (shocks**2).mean(axis=1, keepdims=True)
        variances = _recursion(lambda last, growth: omega + growth * last, self.alpha * squares[:-1] + self.beta, 1.0)
        return np.asarray(shocks * np.sqrt(variances))[_BURN_IN:]
