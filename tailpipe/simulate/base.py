"""Define what every model offers, and convert its limiting law from one norm to another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, softmax

from tailpipe.errors import InputError
from tailpipe.settings.fields import Parser, integer
from tailpipe.settings.method import PathSettings

# Values of log(Z1 / Z2). Near independence much of the mass lies within 1e-100 of an axis.
_LOG_RATIOS = np.sinh(np.linspace(-12, 12, 48_001)) / 20


def parameter(default: Any, parse: Parser) -> Any:
    """Declare a model's parameter, with its default and the function that checks a given value."""
    return field(default=default, metadata={"parse": parse})


def between(low: float, high: float) -> Parser:
    """Return a parser that accepts a number from `low` to `high`, both included."""

    def parse(value: Any) -> float:
        try:
            if low <= float(value) <= high:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"a number from {low:g} to {high:g}")

    return parse


@dataclass(frozen=True)
class Model(ABC):
    """A model draws simulated data, and gives the true law of their joint tail where that is known.

    Get one from `tailpipe.simulate.model`. A subclass declares its parameters as fields, and its one-line
    docstring is the description that `tailpipe simulate` lists.

    Attributes
    ----------
    margins : str
        The value of the `margins` setting under which the limiting law holds.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic:gamma=0.5")
    >>> model.sample(500, seed=1).shape
    (500, 2)
    >>> model.margins, round(model.chi, 3)
    ('rank', 0.586)
    """

    margins: ClassVar[str] = "rank"  # the setting under which the limiting law holds

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            try:
                object.__setattr__(self, spec.name, spec.metadata["parse"](value))
            except ValueError as error:
                raise InputError(f"the model's {spec.name} cannot be {value!r}: give {error}") from None

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """Draw observations from the model. The same seed gives the same ones.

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
            The chance that one is extreme given that the other is, or None if it is not known.

        Examples
        --------
        >>> round(tailpipe.simulate.model("logistic:gamma=0.5").chi, 3)
        0.586
        """
        dependence = self.pickands(0.5)
        return None if dependence is None else float(2 - 2 * dependence)


def _power_and_length(norm: float, points: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the power that defines a share, and each row's norm. As in a store, the power is 1 for the norm ∞."""
    norm = PathSettings(norm=norm).norm
    largest = points.max(axis=1)
    length = largest * np.linalg.norm(points / largest[:, None], norm, axis=1)
    return 1.0 if np.isinf(norm) else norm, length


class PairLaw(Model):
    """A model whose limiting law under the sum norm has a closed form."""

    tail_index: ClassVar[float] = 1.0

    @abstractmethod
    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        """Compute the limiting distribution function of log(Z1 / Z2), given that Z1 + Z2 is large."""

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray:
        # Under another norm a direction counts in proportion to its length to the power α.
        middles = np.concatenate([[-np.inf], (_LOG_RATIOS[1:] + _LOG_RATIOS[:-1]) / 2, [np.inf]])
        power, length = _power_and_length(norm, np.column_stack([expit(middles), expit(-middles)]))
        masses = np.diff(self.log_ratio_cdf(_LOG_RATIOS), prepend=0, append=1)
        below = np.cumsum(masses * (length / length.max()) ** self.tail_index)
        t = logit(np.clip(angles, 0, 1)) / power
        return np.where(t == np.inf, 1.0, np.interp(t, _LOG_RATIOS, below[:-1] / below[-1]))


class FrechetLaw(PairLaw):
    """A model on unit Fréchet margins, known by its stable tail dependence function ℓ(x, y)."""

    @abstractmethod
    def slopes(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Compute ∂ℓ/∂x and ∂ℓ/∂y where log(y / x) = t."""

    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        first, second = self.slopes(t)
        return (1 + second - first) / 2

    def pickands(self, angles: ArrayLike) -> np.ndarray:
        w = np.clip(angles, 0, 1)
        first, second = self.slopes(np.clip(logit(w), _LOG_RATIOS[0], _LOG_RATIOS[-1]))
        return np.asarray((1 - w) * first + w * second)


@dataclass(frozen=True)
class Exchangeable(FrechetLaw):
    """A model whose members are interchangeable, in any dimension.

    Beyond two dimensions its angular law is integrated by Monte Carlo, to about 0.001.
    """

    dim: int = parameter(2, integer(2, 1000))

    @abstractmethod
    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Draw the logarithms of (n, dim) directions in which the first member is extreme."""

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray:
        if self.dim == 2:
            return super().angular_cdf(angles, norm)
        logs = self.log_extremal(np.random.default_rng(0), 1_500_000 // self.dim)
        power, length = _power_and_length(norm, softmax(logs, axis=1))
        # Any member is as likely as the first to be the extreme one, so every column is a draw.
        shares = softmax(power * logs, axis=1).ravel()
        # Only a true zero may count as mass at an end, not one that comes of rounding.
        alone = np.repeat(np.isfinite(logs).sum(axis=1) == 1, self.dim)
        shares = np.clip(shares, np.where(np.isfinite(logs).ravel(), 1e-300, 0), np.where(alone, 1, 1 - 1e-16))
        order = np.argsort(shares)
        below = np.concatenate([[0], np.cumsum(np.repeat(length / length.max(), self.dim)[order])])
        return np.asarray(below[np.searchsorted(shares[order], angles, side="right")] / below[-1])
