"""What every model offers, and how its limiting law is carried from one norm to another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, softmax

from tailpipe.errors import InputError
from tailpipe.settings.fields import Parser, integer
from tailpipe.settings.keywords import in_keywords
from tailpipe.settings.method import PathSettings

# Values of log(Z1 / Z2). Near independence much of the mass lies within 1e-100 of an axis.
_LOG_RATIOS = np.sinh(np.linspace(-12, 12, 48_001)) / 20


def parameter(default: Any, parse: Parser) -> Any:
    return field(default=default, metadata={"parse": parse})


def between(low: float, high: float) -> Parser:
    """A number in a closed range."""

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
    """A model's docstring is its description in `tailpipe simulate`."""

    margins: ClassVar[str] = "rank"  # the setting under which the limiting law holds

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            try:
                object.__setattr__(self, spec.name, spec.metadata["parse"](value))
            except ValueError as error:
                raise InputError(f"the model's {spec.name} cannot be {value!r}: give {error}") from None

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """(n, d) observations. The same seed gives the same ones."""
        try:
            n, seed = integer(1)(n), integer(0)(seed)
        except ValueError:
            raise InputError(
                f"cannot draw {n!r} rows with seed {seed!r}; give whole numbers, with n at least 1 and seed at least 0"
            ) from None
        return self.draw(np.random.default_rng(seed), n)

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray: ...

    def angular_cdf(self, angles: ArrayLike, norm: float = 1.0) -> np.ndarray | None:
        """The limiting law of the first member's share Z1^p / sum(Z^p); None if there is none known."""
        return None

    def pickands(self, angles: ArrayLike) -> np.ndarray | None:
        """The Pickands function of the first two members, where known. The angle weighs the second."""
        return None

    @property
    def chi(self) -> float | None:
        """The limiting χ of the first two members, where known."""
        dependence = self.pickands(0.5)
        return None if dependence is None else float(2 - 2 * dependence)


def _power_and_length(norm: float, points: np.ndarray) -> tuple[float, np.ndarray]:
    """The power that defines a share, and the norm of each row. As in a store, 1 stands in for ∞."""
    try:
        norm = PathSettings(norm=norm).norm
    except InputError as error:
        raise InputError(in_keywords(str(error))) from None
    largest = points.max(axis=1)
    length = largest * np.linalg.norm(points / largest[:, None], norm, axis=1)
    return 1.0 if np.isinf(norm) else norm, length


class PairLaw(Model):
    """A model whose limiting law under the sum norm has a closed form."""

    tail_index: ClassVar[float] = 1.0

    @abstractmethod
    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        """The limiting law of log(Z1 / Z2) given that Z1 + Z2 is large."""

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
        """∂ℓ/∂x and ∂ℓ/∂y where log(y / x) = t."""

    def log_ratio_cdf(self, t: np.ndarray) -> np.ndarray:
        first, second = self.slopes(t)
        return (1 + second - first) / 2

    def pickands(self, angles: ArrayLike) -> np.ndarray:
        w = np.clip(angles, 0, 1)
        first, second = self.slopes(np.clip(logit(w), _LOG_RATIOS[0], _LOG_RATIOS[-1]))
        return np.asarray((1 - w) * first + w * second)


@dataclass(frozen=True)
class Exchangeable(FrechetLaw):
    """A model in any dimension. Beyond two its angular law is integrated by Monte Carlo, to about 0.001."""

    dim: int = parameter(2, integer(2, 1000))

    @abstractmethod
    def log_extremal(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Logarithms of (n, dim) directions in which the first member is extreme."""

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
