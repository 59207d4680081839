"""The kinds of volatility by which a series' observations can be divided."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tailpipe.kernels.recursions import ewma_before
from tailpipe.settings.method import PathSettings


@dataclass(frozen=True)
class Volatility:
    """A volatility that never changes, and so leaves the observations as they are. Other kinds derive from it."""

    warm_up: ClassVar[int] = 0  # observations that only start the estimate
    varies: ClassVar[bool] = False

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Divide each of a series' observations after the warm-up by the volatility that was known before it."""
        return values


@dataclass(frozen=True)
class Ewma(Volatility):
    """The root of an exponentially weighted mean of squares, in which the past has the weight `decay`."""

    decay: float
    warm_up = 20
    varies = True

    def standardise(self, values: np.ndarray) -> np.ndarray:
        squares, variances = values**2, np.empty(len(values) - self.warm_up)
        ewma_before(squares[self.warm_up :], squares[: self.warm_up].mean(), self.decay, variances)
        # After a stale stretch the estimate nears 0, which would make any move the largest of all.
        so_far = (np.cumsum(squares) / np.arange(1, len(values) + 1))[self.warm_up - 1 : -1]
        scale = np.sqrt(np.maximum(variances, so_far / 100))
        return np.divide(values[self.warm_up :], scale, out=np.zeros_like(scale), where=scale > 0)


def volatility_of(settings: PathSettings) -> Volatility:
    """Return the kind of volatility that the settings name."""
    return Ewma(settings.ewma_decay) if settings.volatility == "ewma" else Volatility()
