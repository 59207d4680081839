"""The response to a return beyond the cap of the variance recursions: a crash, the end of a peg or a wrong price.

The recursions remember a return for months, so they take only its capped part. One far beyond adds an extra variance,
which fades within days. If the next return reverses the first, as after a wrong price, the recursions forget both.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailpipe.kernels.model.recursions import DECAY
from tailpipe.panel.ticks import MAX_REMAINDER
from tailpipe.risk.model.volatility import Variances

# benchmarks/forward/tuning.py tries other values of these.
ONSET = 2.25  # times the cap on a squared return. After a smaller return, an extra variance forecasts no better
FADE = 0.7  # the part of the extra variance that is left after a time step

REMEMBERED_ROWS = 250  # older shocks have left no trace in the recursions' state
_NEGLIGIBLE = 0.01  # of the variance: a smaller extra variance is dropped


@dataclass(frozen=True)
class Shocks:
    """Each series' extra variance, and what is needed to take back its latest return."""

    extra: np.ndarray
    latest: np.ndarray  # the latest return if it passed the cap, or else zero
    before: np.ndarray  # (3, series): the EWMA, GARCH and extra variances before the latest return

    @classmethod
    def none(cls, series: int) -> Self:
        """Return the state before any shock."""
        return cls(np.zeros(series), np.zeros(series), np.zeros((3, series)))

    def after(self, variances: Variances, moves: np.ndarray) -> tuple[Self, Variances]:
        """Return this state and that of the recursions, updated with one time step's returns."""
        seen, state = ~np.isnan(moves), np.vstack([variances.state, self.extra])
        capped = updated = variances.past(moves[None])[1]
        if (is_reversed := abs(self.latest + moves) < MAX_REMAINDER * abs(self.latest)).any():
            moves, state = np.where(is_reversed, self.latest + moves, moves), np.where(is_reversed, self.before, state)
            undone = replace(variances, state=state[:2]).past(moves[None])[1]
            updated = replace(variances, state=np.where(is_reversed, undone.state, capped.state))
        cap = variances.clip * state[0]
        excess = np.fmax(moves**2 - ONSET * cap, 0)
        # A real crash can rebound too, so what the recursions forget still counts for some days.
        extra = FADE * state[2] + (1 - DECAY) * excess + np.maximum(capped.next - updated.next, 0)
        extra[extra < _NEGLIGIBLE * updated.next] = 0
        new = extra, np.where(moves**2 > cap, moves, 0), state
        old = self.extra, self.latest, self.before
        return type(self)(*(np.where(seen, *parts) for parts in zip(new, old, strict=True))), updated

    def factors(self, variances: Variances, rows: int) -> np.ndarray:
        """Return, by step and series, the factors by which the extra variance raises the next `rows` volatilities."""
        return np.sqrt(1 + np.outer(FADE ** np.arange(rows), self.extra / variances.next))
