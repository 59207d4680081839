"""A 90% interval for the error of estimation in a portfolio's VaR and ES.

On a log scale the error has three parts: that of the tail of the standardised losses, that of today's volatility, and
the pull of the model's Student t prior on a portfolio whose own tail is lighter or heavier.
"""

import math
from typing import NamedTuple

import numpy as np

from tailpipe.estimates.time_blocks import Z90, variance_inflation
from tailpipe.risk.model.fitted import FittedModel
from tailpipe.risk.model.history import History
from tailpipe.risk.model.volatility import Variances


class Tuning(NamedTuple):
    """The constants for a model with a volatility. `python -m benchmarks.var_interval --tune` tries others."""

    noise: float = 0.25  # the fraction of a tail's sampling variance that remains after shrinking to the prior
    pull: float = 0.75  # the fraction of a true difference from the prior's slope that the model may miss
    volatility: float = 0.04  # the standard error of log volatility, from 2,500 observations


TUNING, _WITHOUT_PRIOR = Tuning(), Tuning(1.0, 0.0, 0.0)
_TOP, _FEWEST_TOP = 0.05, 20  # the fraction and the least number of losses from which the slope is estimated
_PRIOR_SLOPE = 0.3  # Hill's estimate from the top 5% of a Student t with 6 degrees of freedom
_SLOPE_RANGE = 0.2, 0.7


class PastLosses(NamedTuple):
    """What the history of a portfolio says about the precision of its VaR and ES."""

    rows: int
    top: float  # the effective number of losses in the tail, allowing for clusters in time
    slope: float  # of log loss on log return period, by Hill's estimator
    is_dynamic: bool

    @classmethod
    def of(cls, fitted: FittedModel, history: History, indices: list[int], sizes: np.ndarray) -> "PastLosses":
        """Examine the losses that these positions, in the model's series at `indices`, would have had."""
        is_dynamic, held = fitted.volatility != "none", np.flatnonzero(sizes * fitted.usual[indices])
        series = np.array(indices, int)[held]
        past = (history.recent() if is_dynamic else history).select([fitted.names[at] for at in series])
        gains = (past.values[1:] / fitted.pattern.after(past.times.view(np.int64)[:-1])[:, series]) @ sizes[held]
        gains = gains[~np.isnan(gains), None]
        if len(gains) < 2 * _FEWEST_TOP or not np.ptp(gains):  # the positions seldom have a price at the same time
            return cls(2 * _FEWEST_TOP, _FEWEST_TOP, _PRIOR_SLOPE, is_dynamic)
        losses = -(gains / np.sqrt(Variances.fit(gains, "garch").past(gains)[0]) if is_dynamic else gains)[:, 0]
        top = np.argsort(-losses)[: max(round(_TOP * len(losses)), _FEWEST_TOP)]
        excesses = np.maximum(losses[top] - np.median(losses), 1e-100)
        slope = float(np.clip(np.log(excesses / excesses[-1]).mean(), *_SLOPE_RANGE))
        return cls(len(losses), len(top) / variance_inflation(top, len(losses)), slope, is_dynamic)

    def factors(self, probability: float, horizon: int, tuning: Tuning = TUNING) -> np.ndarray:
        """Return the lower and upper ends, over the estimate, of VaR and then ES at this probability of a loss."""
        noise, pull, volatility = tuning if self.is_dynamic else _WITHOUT_PRIOR
        # The variance of a quantile grows with its log distance from the top 5%, and ES lies one unit further out.
        distances = np.maximum(math.log(_TOP / probability) + np.array([0, 1]), 0)
        variances = noise * self.slope**2 * (1 + distances**2) / self.top + volatility**2 * math.sqrt(2500 / self.rows)
        variances += horizon / self.rows / (2 * math.log(1 / probability))  # the error of the mean grows with time
        shifts, errors = pull * (self.slope - _PRIOR_SLOPE) * distances, Z90 * np.sqrt(variances)
        return np.exp([np.minimum(shifts, 0) - errors, np.maximum(shifts, 0) + errors]).T


def intervals_of(estimates: dict[str, float], scales: np.ndarray, factors: np.ndarray) -> dict[str, tuple[float, str]]:
    """Return the ends of the intervals of VaR and ES, with their meanings. The part `scales` of each is uncertain."""
    return {
        f"{name}_{end}": (estimate + scale * (factor - 1), f"{end} end of the 90% interval of {name}")
        for (name, estimate), scale, pair in zip(estimates.items(), scales, factors, strict=True)
        for end, factor in zip(("lower", "upper"), pair, strict=True)
    }
