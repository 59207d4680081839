"""The models that the fitted tail was tuned on, and the families that were held out from all its tuning.

A held-out family is named before the tuning that it judges. Once a result on it has led to a change, it is a tuning
model, and new families must take its place. Tuning uses seeds from 0, and reports from 1,000.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import tailpipe

SIZES = (1500, 5000, 20_000)
TUNING = [
    "known-threshold",
    "known-threshold:level=0.08",
    "logistic:gamma=0.3",
    "logistic:gamma=0.5",
    "logistic:gamma=0.8",
    "logistic:gamma=0.6,dim=3",
    "logistic-mixture",
    "t-copula:nu=4,rho=0.6",
    "t-copula:nu=2,rho=0",
    "t-copula:nu=3,rho=0.85",
    "t-copula:nu=10,rho=0.4",
    "max-autoregressive",
    "husler-reiss",
    "husler-reiss:spread=0.35",
    "husler-reiss:spread=1.4",
    "asymmetric-logistic",
    "asymmetric-logistic:gamma=0.25,first=0.6,second=0.7",
    "dirichlet",
    "dirichlet:alpha=0.3,beta=0.3",
    "gaussian-mixture",
    "gaussian-copula",
    "autocorrelated",
    "serial husler-reiss",
    "serial dirichlet",
    "bilogistic",
    "serial bilogistic",
]
ASYMPTOTICALLY_INDEPENDENT = ["gaussian-copula"]


@dataclass(frozen=True)
class Storms:
    """Rows that combine storms of Poisson sizes and random profiles (de Haan, 1984).

    The limit depends on the profiles alone. The maximum of many storms is nearly max-stable; one storm, or a sum of
    storms, reaches the same limit in another way.
    """

    profiles: Callable  # (generator, n) -> (n, 2) values
    storms: int = 20
    combine: Callable = np.max
    margins = "rank"

    def sample(self, n, seed):
        random = np.random.default_rng(seed)
        sizes = 1 / random.exponential(size=(self.storms, n, 1)).cumsum(axis=0)
        profiles = self.profiles(random, self.storms * n).reshape(self.storms, n, 2)
        return self.combine(sizes * profiles / self._means, axis=0)  # each tail is then that of a unit Fréchet value

    @cached_property
    def _means(self):
        return self.profiles(np.random.default_rng(0), 2_000_000).mean(axis=0)

    @cached_property
    def chi(self):
        return 2 - 2 * self.pickands([0.5])[0]

    @cached_property
    def _limit(self):
        profiles = self.profiles(np.random.default_rng(0), 2_000_000)
        profiles = profiles[profiles.any(axis=1)]
        profiles /= profiles.sum(axis=0)
        shares = profiles[:, 0] / profiles.sum(axis=1)
        order = np.argsort(shares)
        return shares[order], np.append(0, profiles.sum(axis=1)[order].cumsum() / 2)

    def angular_cdf(self, angles):
        shares, masses = self._limit
        return masses[np.searchsorted(shares, angles, side="right")]

    def pickands(self, angles):
        shares, masses = self._limit
        return np.array([2 * np.diff(masses) @ np.maximum((1 - t) * shares, t * (1 - shares)) for t in angles])


def weibull(shape, present=(1, 1)):
    return lambda random, n: random.weibull(shape, (n, 2)) * (random.random((n, 2)) < present)


def bilogistic(random, n):
    uniform = random.random((n, 1))
    return np.hstack([uniform**-0.2, (1 - uniform) ** -0.45])


def positive_normals(random, n):
    return np.maximum(random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n), 0)


STORM_MODELS = {
    "negative logistic, weak": Storms(weibull(0.7)),
    "negative logistic, strong": Storms(weibull(2)),
    "asymmetric negative logistic": Storms(weibull(2, present=(0.85, 0.6))),
    "survival Clayton": Storms(weibull(1.2), storms=1),
    "bilogistic": Storms(bilogistic),
    "Schlather": Storms(positive_normals),
    "sum of shocks": Storms(lambda random, n: random.random((n, 2)) ** 2, storms=5, combine=np.sum),
    "Pareto profiles": Storms(lambda random, n: 1 + random.pareto([3, 6], (n, 2))),
    "log-uniform profiles": Storms(lambda random, n: np.exp(random.uniform(0, [1.5, 3], (n, 2)))),
}
HELD_OUT = [
    *(name for name in STORM_MODELS if name not in TUNING),
    *(f"serial {name}" for name in ("negative logistic, weak", "Schlather", "Pareto profiles", "log-uniform profiles")),
]
SERIAL = ["max-autoregressive", "autocorrelated", *(spec for spec in TUNING + HELD_OUT if spec.startswith("serial "))]


def model_of(spec):
    name = spec.removeprefix("serial ")
    return STORM_MODELS.get(name) or tailpipe.simulate.model(name)


def sample(spec, n, seed):
    """A "serial" model is max-autoregressive: each value is at least 0.6 of the last. That keeps its limit."""
    x = model_of(spec).sample(n, n * 10**4 + seed)
    if spec.startswith("serial "):
        for row in range(1, n):
            x[row] = np.maximum(0.6 * x[row - 1], 0.4 * x[row])
    return x
