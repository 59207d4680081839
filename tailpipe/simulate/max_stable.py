"""Max-stable distributions with unit Fréchet margins. All are simulated exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, expit, log_expit, ndtr

from tailpipe.simulate.base import Exchangeable, FrechetModel, between, parameter

GAMMA = between(0.01, 1)


@dataclass(frozen=True)
class Logistic(Exchangeable):
    """Symmetric logistic: fully dependent as gamma nears 0, independent at 1 (Wan and Davis, 6.2 and 7)."""

    gamma: float = parameter(0.8, GAMMA)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        # (S / E)^γ with S positive stable (Stephenson, 2003), by Kanter's formula.
        g, u = self.gamma, np.pi * (1 - rng.random((n, 1)))
        common = np.sin(g * u) ** g / np.sin(u)
        common *= (np.sin((1 - g) * u) / rng.standard_exponential((n, 1))) ** (1 - g)
        return np.asarray(common / rng.standard_exponential((n, self.dim)) ** g)

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = self.gamma
        return np.exp((1 - g) * log_expit(-t / g)), np.exp((1 - g) * log_expit(t / g))

    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        logs = -self.gamma * np.log(rng.standard_exponential((n, self.dim)))
        if self.gamma == 1:
            logs[:, 1:] = -np.inf
        else:  # the first member needs a Gamma(1 - γ) variable, drawn on the log scale to avoid underflow
            small = np.log(rng.gamma(2 - self.gamma, size=n)) - rng.standard_exponential(n) / (1 - self.gamma)
            logs[:, 0] = -self.gamma * small
        return logs


@dataclass(frozen=True)
class AsymmetricLogistic(FrechetModel):
    """Asymmetric logistic: `first` and `second` are each member's weight on the dependent part."""

    gamma: float = parameter(0.4, GAMMA)
    first: float = parameter(0.9, between(0.001, 1))
    second: float = parameter(0.5, between(0.001, 1))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        shared = np.array([self.first, self.second])
        together = Logistic(gamma=self.gamma).draw(rng, n)
        return np.maximum(shared * together, (1 - shared) / rng.standard_exponential((n, 2)))

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = Logistic(gamma=self.gamma).partial_derivatives(t + np.log(self.second / self.first))
        return 1 - self.first * (1 - first), 1 - self.second * (1 - second)


@dataclass(frozen=True)
class HuslerReiss(FrechetModel):
    """Hüsler-Reiss, with chi = 2 - 2 Phi(spread): a larger spread gives weaker dependence."""

    spread: float = parameter(0.8, between(0.01, 10))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        def log_ratios(count: int) -> np.ndarray:
            return np.asarray(2 * self.spread * rng.normal(self.spread * rng.choice([-1, 1], count)))

        return _poisson_maxima(rng, n, log_ratios)

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ndtr(self.spread - t / (2 * self.spread)), ndtr(self.spread + t / (2 * self.spread))


@dataclass(frozen=True)
class Dirichlet(FrechetModel):
    """Coles and Tawn's Dirichlet model: symmetric if alpha = beta, and more dependent as they grow."""

    alpha: float = parameter(0.8, between(0.05, 1000))
    beta: float = parameter(3.0, between(0.05, 1000))

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        def log_ratios(count: int) -> np.ndarray:
            first = rng.integers(2, size=count)
            ratio = rng.gamma(self.alpha + first) / rng.gamma(self.beta + 1 - first)
            return np.asarray(np.log(ratio * self.beta / self.alpha))

        return _poisson_maxima(rng, n, log_ratios)

    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self.alpha, self.beta
        return betainc(b, a + 1, expit(-t - np.log(a / b))), betainc(a, b + 1, expit(t + np.log(a / b)))


def _poisson_maxima(rng: np.random.Generator, n: int, log_ratios: Callable[[int], np.ndarray]) -> np.ndarray:
    """Draw the componentwise maximum of a Poisson process (Dombry, Engelke and Oesting, 2016).

    Points are added from the largest down, until no further point can change the maximum.
    """
    largest, arrivals, unfinished = np.zeros((n, 2)), rng.standard_exponential(n), np.arange(n)
    while len(unfinished):
        angles = expit(log_ratios(len(unfinished))[:, None] * [1, -1])
        largest[unfinished] = np.maximum(largest[unfinished], 2 * angles / arrivals[unfinished, None])
        arrivals[unfinished] += rng.standard_exponential(len(unfinished))
        unfinished = unfinished[2 / arrivals[unfinished] > largest[unfinished].min(axis=1)]
    return largest
