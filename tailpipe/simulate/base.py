"""Base classes of the simulation models, which compute the limiting angular distribution under any norm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, softmax

from tailpipe.errors import InputError
from tailpipe.settings.fields import Parser, expects, integer
from tailpipe.settings.method import PathSettings

# A grid of log(Z1 / Z2). It is wide because, near independence, much of the mass lies within 1e-100 of an axis.
_LOG_RATIOS = np.sinh(np.linspace(-12, 12, 48_001)) / 20


def parameter(default: Any, parse: Parser) -> Any:
    """Declare a model's parameter, with its default and the function that checks a given value."""
    return field(default=default, metadata={"parse": parse})


def between(low: float, high: float) -> Parser:
    """Return a parser that accepts a number from `low` to `high`, both included."""

    @expects(f"a number from {low:g} to {high:g}")
    def parse(value: Any) -> float:
        if not low <= float(value) <= high:
            raise ValueError
        return float(value)

    return parse


@dataclass(frozen=True)
class Model(ABC):
    """A model that simulates data, and gives the true distribution of their joint tail where that is known.

    Get one from `tailpipe.simulate.model`. A subclass declares its parameters as fields, and its one-line
    docstring is the description that `tailpipe simulate` lists.

    Attributes
    ----------
    margins : str
        The value of the `margins` setting under which the limiting distribution holds.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
    >>> model.sample(500, seed=1).shape
    (500, 2)
    >>> model.margins, round(model.chi, 3)
    ('rank', 0.586)
    """

    margins: ClassVar[str] = "rank"

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            try:
                object.__setattr__(self, spec.name, spec.metadata["parse"](value))
            except ValueError as error:
                raise InputError(f"the model's {spec.name} cannot be {value!r}: give {error}") from None

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """Draw observations from the model. The same seed gives the same observations.

        Parameters
        ----------
        n : int
            The number of observations, at least 1.
        seed : int, default 0
            The seed of the random numbers, at least 0.

        Returns
        -------
        numpy.ndarray
            An array with one row per observation and one column per series.

        Examples
        --------
        >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
        >>> model.sample(100, seed=1).shape
        (100, 2)
        """
        try:
            n, seed = integer(1)(n), integer(0)(seed)
        except ValueError:
            raise InputError(
                f"cannot draw {n!r} rows with seed {seed!r}; give whole numbers, with n at least 1 and seed at least 0"
            ) from None
        return self.draw(np.random.default_rng(seed), n)

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw observations with a given random generator. Each model implements this, and `sample` calls it.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        n : int
            The number of observations.

        Returns
        -------
        numpy.ndarray
            The observations, as `sample` returns them.

        Examples
        --------
        >>> import numpy as np
        >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
        >>> model.draw(np.random.default_rng(1), 100).shape
        (100, 2)
        """

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray | None:
        """Compute the limiting distribution function of the angle, the first member's share Z1^p / sum(Z^p).

        Parameters
        ----------
        angles : array_like
            The angles at which to evaluate it, from 0 to 1.
        norm : float, default 1.0
            The p of the norm that measures the radius. For infinity, the share is taken with p = 1.

        Returns
        -------
        numpy.ndarray or None
            The probability at each angle, or None if the model has no known limit.

        Examples
        --------
        >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
        >>> model.angular_cdf([0, 0.5, 1]).round(2).tolist()
        [0.0, 0.5, 1.0]
        """
        return None

    def pickands(self, angles: ArrayLike) -> np.ndarray | None:
        """Compute the Pickands dependence function of the first two members.

        Parameters
        ----------
        angles : array_like
            The weights of the second member at which to evaluate it, from 0 to 1.

        Returns
        -------
        numpy.ndarray or None
            The function's value at each weight, or None if it is not known.

        Examples
        --------
        >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
        >>> model.pickands([0, 0.5, 1]).round(3).tolist()
        [1.0, 0.707, 1.0]
        """
        return None

    @property
    def chi(self) -> float | None:
        """Return the limiting tail dependence χ of the first two members.

        Returns
        -------
        float or None
            The limiting probability that one member is extreme given that the other is, or None if it is not known.

        Examples
        --------
        >>> round(tailpipe.simulate.model("logistic:gamma=0.5").chi, 3)
        0.586
        """
        dependence = self.pickands(0.5)
        return None if dependence is None else float(2 - 2 * dependence)


def _power_and_length(norm: float, points: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the exponent p in the angle Z1^p / sum(Z^p), and each point's norm. For the maximum norm, p is 1."""
    norm = PathSettings(norm=norm).norm
    largest = points.max(axis=1)
    length = largest * np.linalg.norm(points / largest[:, None], norm, axis=1)
    return 1.0 if np.isinf(norm) else norm, length


class ClosedFormModel(Model):
    """A model whose limiting angular distribution under the sum norm has a closed form."""

    tail_index: ClassVar[float] = 1.0

    @abstractmethod
    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        """Compute the limiting distribution function of log(Z1 / Z2), given that Z1 + Z2 is large."""

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray:
        # To change the norm, weight each direction by its length in the new norm, raised to the tail index.
        middles = np.concatenate([[-np.inf], (_LOG_RATIOS[1:] + _LOG_RATIOS[:-1]) / 2, [np.inf]])
        power, length = _power_and_length(norm, np.column_stack([expit(middles), expit(-middles)]))
        masses = np.diff(self.log_ratio_cdf(_LOG_RATIOS), prepend=0, append=1)
        cumulative = np.cumsum(masses * (length / length.max()) ** self.tail_index)
        t = logit(np.clip(angles, 0, 1)) / power
        return np.where(t == np.inf, 1.0, np.interp(t, _LOG_RATIOS, cumulative[:-1] / cumulative[-1]))


class FrechetModel(ClosedFormModel):
    """A model with unit Fréchet margins, defined by its stable tail dependence function ℓ(x, y)."""

    @abstractmethod
    def partial_derivatives(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute ∂ℓ/∂x and ∂ℓ/∂y where log(y / x) = t."""

    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        first, second = self.partial_derivatives(t)
        return (1 + second - first) / 2

    def pickands(self, angles: ArrayLike) -> np.ndarray:
        w = np.clip(angles, 0, 1)
        first, second = self.partial_derivatives(np.clip(logit(w), _LOG_RATIOS[0], _LOG_RATIOS[-1]))
        return np.asarray((1 - w) * first + w * second)


@dataclass(frozen=True)
class Exchangeable(FrechetModel):
    """A model with any number of exchangeable members.

    For more than two members the angular distribution is computed by Monte Carlo, with an error of about 0.001.
    """

    dim: int = parameter(2, integer(2, 1000))

    @abstractmethod
    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw the logarithms of n extremal functions (directions given an extreme first member), one per row."""

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray:
        if self.dim == 2:
            return super().angular_cdf(angles, norm)
        logs = self.log_extremal(np.random.default_rng(0), 1_500_000 // self.dim)
        power, length = _power_and_length(norm, softmax(logs, axis=1))
        # By exchangeability, each column is a valid draw of the first member's share.
        shares = softmax(power * logs, axis=1).ravel()
        # Keep shares off 0 and 1 unless they are exactly there, so that rounding adds no point mass at the ends.
        alone = np.repeat(np.isfinite(logs).sum(axis=1) == 1, self.dim)
        shares = np.clip(shares, np.where(np.isfinite(logs).ravel(), 1e-300, 0), np.where(alone, 1, 1 - 1e-16))
        order = np.argsort(shares)
        cumulative = np.concatenate([[0], np.cumsum(np.repeat(length / length.max(), self.dim)[order])])
        return np.asarray(cumulative[np.searchsorted(shares[order], angles, side="right")] / cumulative[-1])
