"""Volatility models by which a series' observations can be standardised."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tailpipe.kernels.recursions import ewma_before
from tailpipe.settings.method import PathSettings


@dataclass(frozen=True)
class Volatility:
    """Constant volatility, which leaves the observations unchanged. The base class of the other models."""

    warm_up: ClassVar[int] = 0  # the number of first observations that only initialise the estimate
    varies: ClassVar[bool] = False

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Divide each observation after the warm-up by the volatility estimated from the observations before it."""
        return values


@dataclass(frozen=True)
class Ewma(Volatility):
    """EWMA volatility: σ²[t + 1] = decay·σ²[t] + (1 - decay)·x[t]²."""

    decay: float
    warm_up = 20
    varies = True

    def standardise(self, values: np.ndarray) -> np.ndarray:
        squares, variances = values**2, np.empty(len(values) - self.warm_up)
        ewma_before(squares[self.warm_up :], squares[: self.warm_up].mean(), self.decay, variances)
        # After a period of stale prices the estimate is near 0, which would make the next return look extreme.
        running_mean = (np.cumsum(squares) / np.arange(1, len(values) + 1))[self.warm_up - 1 : -1]
        scale = np.sqrt(np.maximum(variances, running_mean / 100))
        return np.divide(values[self.warm_up :], scale, out=np.zeros_like(scale), where=scale > 0)


def volatility_of(settings: PathSettings) -> Volatility:
    """Return the volatility model that the settings specify."""
    return Ewma(settings.ewma_decay) if settings.volatility == "ewma" else Volatility()
