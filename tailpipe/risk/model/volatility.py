"""Stage one: each series' variance, as a blend of an EWMA and a GJR-GARCH(1,1) with a common shock term."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from tailpipe.kernels.model.recursions import DECAY, filter_variances, garch_deviance

# benchmarks/forward/tuning.py tries other values of these.
BLEND = 0.3  # the weight of the EWMA in the variance
CLIP = 36.0  # cap on a squared return, in variances; shocks.py responds to the part beyond it
# The log of the long-run variance over the sample's; the weights of a rise, a fall and the common shock; persistence.
PRIOR_CENTRE = np.array([0, 0.04, 0.07, 0.03, 0.985])
PRIOR_SCALE = np.array([0.35, 0.02, 0.025, 0.02, 0.0075])

_PRIOR_FREEDOM = 4  # a heavy-tailed prior, so that strong evidence overrides it
_BOUNDS = np.array([(-4, 3), (0, 0.3), (0, 0.5), (0, 0.25), (0.66, 0.9995)])
_FLOOR = 0.01  # of the sample's variance; or else any return after a stale period would look extreme
_STARTING_ROWS = 50
_SERIES_PER_TASK = 25

# Applies a function to each item, here or on workers, and gives the results in order.
MapFunction = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Variances:
    """The coefficients and current state of all series' variance recursions."""

    terms: np.ndarray  # (series, term), as `filter_variances` takes them
    state: np.ndarray  # (2, series): the EWMA and GARCH variances for the next step
    blend: float
    clip: float

    @classmethod
    def fit(cls, moves: np.ndarray, kind: str, map_tasks: MapFunction = map) -> Self:
        """Fit the recursions, and return them in their initial state. A series may be all NaN.

        `kind` is garch, ewma, none, or "plain" for the textbook GJR-GARCH, with no prior, common shock or blend.
        """
        squared = [column[~np.isnan(column)] ** 2 for column in moves.T]
        usual = np.array([_robust_variance(squares) for squares in squared])
        first = np.array(
            [_robust_variance(squares[:_STARTING_ROWS]) if squares[:1].any() else 0 for squares in squared]
        )
        first = np.where(first > _FLOOR * usual, first, usual) if kind != "none" else usual
        terms = np.outer(usual, [1, 0, 0, 0, 0, _FLOOR])
        blend = {"garch": BLEND, "ewma": 1.0}.get(kind, 0.0)
        start = cls(terms, np.array([first, first]), blend, CLIP if kind == "garch" else 1e12)
        if kind in ("ewma", "none"):
            return start
        ewma, _, shocks = start.states(moves)
        blocks = (slice(at, at + _SERIES_PER_TASK) for at in range(0, len(usual), _SERIES_PER_TASK))
        tasks = [
            (moves[:, block] / np.sqrt(usual[block]), ewma[:-1, block] / usual[block], shocks, start.clip, kind)
            for block in blocks
        ]
        fitted = np.vstack([np.empty((0, 5)), *map_tasks(_fit_block, tasks)])
        return replace(start, terms=np.column_stack([fitted[:, 0] * usual, fitted[:, 1:], terms[:, 5]]))

    def restarted(self, series: np.ndarray, variances: np.ndarray) -> Self:
        """Return the recursions with these series as an EWMA that starts from, and stays above, these variances."""
        terms, state = self.terms.copy(), self.state.copy()
        terms[series, :5] = 0, 1 - DECAY, 1 - DECAY, 0, DECAY
        terms[series, 5] = state[:, series] = variances
        return replace(self, terms=terms, state=state)

    @property
    def next(self) -> np.ndarray:
        """The variance forecasts for the next time step."""
        return np.asarray(self.blend * self.state[0] + (1 - self.blend) * self.state[1])

    def past(self, moves: np.ndarray) -> tuple[np.ndarray, Self]:
        """Return the one-step variance forecast for each observation, and the state after the last observation."""
        ewma, garch, _ = self.states(moves)
        after = replace(self, state=np.array([ewma[-1], garch[-1]]))
        return self.blend * ewma[:-1] + (1 - self.blend) * garch[:-1], after

    def states(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the EWMA and GARCH variances before each observation and after the last, and the common shocks."""
        ewma, garch = np.empty((2, len(moves) + 1, moves.shape[1]))
        ewma[0], garch[0] = self.state
        shocks = filter_variances(np.require(moves, requirements=["C", "W"]), self.terms, self.clip, ewma, garch)
        return ewma, garch, shocks


def _robust_variance(squares: np.ndarray) -> float:
    """Return the mean of the squares, winsorised at their 99.5% quantile, or 1 if all are zero."""
    if not squares.any():
        return 1.0
    rank = int(0.995 * (len(squares) - 1))
    return float(np.minimum(squares, np.partition(squares, rank)[rank]).mean() or squares.mean())


def _fit_block(task: tuple[np.ndarray, np.ndarray, np.ndarray, float, str]) -> np.ndarray:
    """Return the five GJR-GARCH coefficients of each series in a batch, whose returns have a variance near 1."""
    block, weighted, shocks, clip, kind = task
    terms = np.tile([1.0, 0, 0, 0, 0], (block.shape[1], 1))
    for series in np.flatnonzero(~np.isnan(block).all(axis=0)):
        seen = ~np.isnan(block[:, series])
        moves, ewma = block[seen, series], weighted[seen, series]
        news = np.minimum(moves**2, clip * ewma)
        rows = np.column_stack([moves**2, news * (moves >= 0), news * (moves < 0), shocks[seen] * ewma])
        terms[series] = _fit_series(rows, ewma[0], plain=kind == "plain")
    return terms


def _fit_series(rows: np.ndarray, first: float, plain: bool) -> np.ndarray:
    """Maximise one series' quasi-likelihood times the prior. The search runs in units of the prior's scale."""
    bounds, gradient = _BOUNDS * np.array([1, 1, 1, not plain, 1])[:, None], np.empty(5)
    strength = 0 if plain else _PRIOR_FREEDOM + 1

    def terms_at(point: np.ndarray) -> np.ndarray:
        level, rise, fall, shock, persistence = (PRIOR_CENTRE + PRIOR_SCALE * point).tolist()
        return np.array([np.exp(level) * (1 - persistence), rise, fall, shock, persistence - (rise + fall) / 2 - shock])

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        terms = terms_at(point)
        deviance = garch_deviance(terms, rows, first, gradient)
        constant, rise, fall, shock, memory = gradient.tolist()
        level = np.exp(PRIOR_CENTRE[0] + PRIOR_SCALE[0] * point[0])
        slopes = [constant * terms[0], rise - memory / 2, fall - memory / 2, shock - memory, memory - constant * level]
        widths = _PRIOR_FREEDOM + point**2
        return deviance + strength / 2 * np.log(widths).sum(), PRIOR_SCALE * slopes + strength * point / widths

    limits = (bounds - PRIOR_CENTRE[:, None]) / PRIOR_SCALE[:, None]
    start = np.clip(0, *limits.T)
    return terms_at(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=limits, options={"gtol": 0.02}).x)
