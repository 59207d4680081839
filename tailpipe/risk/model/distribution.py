"""The one law of all series' moves over some rows, from which every answer is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailpipe.errors import InputError
from tailpipe.kernels.model.rays import LOG_RADII, SCORES, find_radius_intervals, pair_probabilities, values_at
from tailpipe.risk.model.rays import Points, Radii

_LARGEST_LOG_RETURN = np.log(11)  # or else a short position's expected shortfall would be infinite


class Bound(NamedTuple):
    """A series passing a value. The `side` is 1 for that value or more, and -1 for that value or less."""

    series: int
    side: int
    value: float


@dataclass(frozen=True)
class Law:
    """A mixture of rays. Along each one every series' score is its slope times a random radius.

    An event covers whole stretches of a ray, whose chances are known. So answers add up and never cross.
    """

    radii: Radii
    slopes: Callable[[Sequence[int]], np.ndarray]  # of these series, by ray
    tables: np.ndarray  # (series, score): the move at each of `SCORES`

    def chance(self, asked: list[Bound], given: list[Bound], at_least: int) -> tuple[float, float]:
        """Return the chance that so many of the asked bounds are passed, and how many rays it rests on in effect."""
        everyone = at_least == len(asked)
        masses = self.radii.masses(
            self._stretches(given + asked) if everyone else self._stretches(given, asked, at_least)
        )
        whole = self.radii.masses(self.stretches_given(given)).sum() if given else 1
        return min(float(masses.sum() / whole), 1), support(masses)

    def pair_probabilities(self, bounds: list[Bound], pairs: np.ndarray) -> np.ndarray:
        """Return, for each pair of places among the bounds, the chance that both are passed."""
        radii = self.radii
        reaches = np.exp(LOG_RADII[radii.survivals.argmin(axis=1)])
        chances = pair_probabilities(*self._turned(bounds), radii.weights, radii.families, radii.survivals, reaches)
        return np.asarray((chances + chances.T)[pairs[:, 0], pairs[:, 1]])

    def stretches_given(self, given: list[Bound]) -> np.ndarray:
        """Return the stretches on which all these bounds are passed. Raises InputError if there are none."""
        stretches = self._stretches(given) if given else self.radii.whole
        if not self.radii.masses(stretches).sum() > 1e-200:
            raise InputError("the model gives the given moves no chance of happening together; give smaller or fewer")
        return stretches

    def moves(self, series: Sequence[int], points: Points, simple: bool = False) -> np.ndarray:
        """Return some series' moves at these points. `simple` turns log returns into simple ones."""
        tables = self.tables[list(series)]
        tables = np.expm1(np.minimum(tables, _LARGEST_LOG_RETURN)) if simple else tables
        return np.asarray(values_at(self.slopes(series), points.rays, points.radii, tables))

    def _stretches(self, required: list[Bound], others: Sequence[Bound] = (), at_least: int = 0) -> np.ndarray:
        slopes, limits = self._turned([*required, *others])
        radii = self.radii
        return np.asarray(
            find_radius_intervals(slopes, limits, len(required), at_least, radii.families, radii.survivals)
        )

    def _turned(self, bounds: list[Bound]) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes and the limits of the bounds' scores, turned so that passing is being larger."""
        slopes = self.slopes([bound.series for bound in bounds])
        slopes *= np.array([bound.side for bound in bounds], np.float32)
        return slopes, np.array([self._least_score(bound) for bound in bounds])

    def _least_score(self, bound: Bound) -> float:
        values, limit = bound.side * self.tables[bound.series, :: bound.side], bound.side * bound.value
        knot = values.searchsorted(limit)
        if knot in (0, len(values)):
            return np.inf if knot else -np.inf
        share = (limit - values[knot - 1]) / (values[knot] - values[knot - 1])
        return float(SCORES[knot - 1] + share * (SCORES[knot] - SCORES[knot - 1]))


def support(masses: np.ndarray) -> float:
    """Return the number of equal masses that would be as evenly spread as these."""
    return float(1 / ((masses / masses.sum()) ** 2).sum()) if masses.any() else 0.0
