"""Copulas that reach their extreme-value limit only asymptotically, and mixtures. All have unit Fréchet margins."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, stdtr

from tailpipe.errors import InputError
from tailpipe.simulate.base import Exchangeable, FrechetModel, between, parameter
from tailpipe.simulate.max_stable import GAMMA, Logistic

CORRELATION = between(-0.999, 0.999)


def correlated_normals(rng: np.random.Generator, n: int, dim: int, rho: float) -> np.ndarray:
    """Draw standard normals with the same correlation between any two columns."""
    if 1 + (dim - 1) * rho <= 0:
        raise InputError(f"{dim} series cannot all have correlation {rho:g}; give more than {1 / (1 - dim):g}")
    normals = rng.standard_normal((n, dim))
    mean = normals.mean(axis=1, keepdims=True)
    return np.asarray(np.sqrt(1 - rho) * (normals - mean) + np.sqrt(1 + (dim - 1) * rho) * mean)


@dataclass(frozen=True)
class StudentCopula(Exchangeable):
    """Student's t copula with nu degrees of freedom: tail dependent, but slow to reach its limit."""

    nu: float = parameter(4.0, between(0.5, 1000))
    rho: float = parameter(0.6, CORRELATION)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        t = correlated_normals(rng, n, self.dim, self.rho) / np.sqrt(rng.chisquare(self.nu, (n, 1)) / self.nu)
        survival = stdtr(self.nu, -np.abs(t))
        return np.asarray(-1 / np.where(t > 0, np.log1p(-survival), np.log(survival)))

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale, power = np.sqrt((self.nu + 1) / (1 - self.rho**2)), np.clip(t / self.nu, -300, 300)
        first, second = (stdtr(self.nu + 1, scale * (np.exp(side * power) - self.rho)) for side in (-1, 1))
        return first, second

    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        normals = correlated_normals(rng, n, self.dim, self.rho)
        first = np.sqrt(rng.chisquare(self.nu + 1, (n, 1)))
        conditional = normals + np.append(1, np.full(self.dim - 1, self.rho)) * (first - normals[:, :1])
        return np.asarray(self.nu * np.log(conditional, out=np.full_like(conditional, -np.inf), where=conditional > 0))


@dataclass(frozen=True)
class GaussianCopula(Exchangeable):
    """Gaussian copula: asymptotically independent, with eta = (1 + rho) / 2."""

    rho: float = parameter(0.5, CORRELATION)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.asarray(-1 / log_ndtr(correlated_normals(rng, n, self.dim, self.rho)))

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones_like(t), np.ones_like(t)

    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return Logistic(self.dim, gamma=1).log_extremal(rng, n)


@dataclass(frozen=True)
class _Mixture(FrechetModel):
    """A mixture that draws each observation from the first of two models with probability `weight`."""

    weight: float = parameter(0.5, between(0, 1))

    @abstractmethod
    def parts(self) -> tuple[FrechetModel, FrechetModel]:
        """Return the two models that are mixed."""

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return np.where(rng.random((n, 1)) < self.weight, *(part.draw(rng, n) for part in self.parts()))

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        one, other = (np.array(part.partial_derivatives(t)) for part in self.parts())
        first, second = self.weight * one + (1 - self.weight) * other
        return first, second


@dataclass(frozen=True)
class LogisticMixture(_Mixture):
    """A strongly dependent logistic with probability `weight`, otherwise a weakly dependent logistic."""

    strong: float = parameter(0.25, GAMMA)
    weak: float = parameter(0.85, GAMMA)

    def parts(self) -> tuple[FrechetModel, FrechetModel]:
        return Logistic(gamma=self.strong), Logistic(gamma=self.weak)


@dataclass(frozen=True)
class GaussianMixture(_Mixture):
    """A logistic with probability `weight`, otherwise a Gaussian copula (no tail dependence)."""

    gamma: float = parameter(0.5, GAMMA)
    rho: float = parameter(0.3, CORRELATION)

    def parts(self) -> tuple[FrechetModel, FrechetModel]:
        return Logistic(gamma=self.gamma), GaussianCopula(rho=self.rho)
