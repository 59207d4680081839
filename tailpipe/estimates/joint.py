"""The chance that all members are extreme together, also beyond the data.

The joint extremes are counted at an anchor, the selected level. From there the count is carried outwards by an
average over models, weighted by how well each explains the joint extremes that were seen: in one the dependence
lasts, and in the others it fades as a power law (Ledford and Tawn, 1996; Wadsworth and Tawn, 2013).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tailpipe.estimates.blocks import block_count
from tailpipe.kernels.estimates.extrapolation import Z90, count_variance, extrapolate

FEWEST_JOINT = 25  # the anchor moves deeper until it has this many joint extremes
FALLBACK_LEVEL = 0.05  # the anchor of a cell that has no threshold
_CHECK_COUNT = 120  # the models are checked against the count where this many joint extremes are left


@dataclass(frozen=True)
class JointChance:
    """An estimated chance, with what is needed to put an interval around it."""

    probability: float
    centre: float  # the mean log chance over the models
    variances: tuple[float, float]  # of the log chance, downwards and upwards
    ceiling: float  # no interval reaches above the rarest member's chance, nor above the most lasting model's own
    level: float  # of the anchor, as the geometric mean over the members
    counted: bool  # whether it is a plain count, with no model
    elasticities: np.ndarray  # how the log chance moves with each member's own log chance

    def interval(self, more_down: float = 0, more_up: float = 0) -> tuple[float, float]:
        """Return the 90% interval, with these variances added to those of the log chance."""
        down, up = Z90 * math.sqrt(self.variances[0] + more_down), Z90 * math.sqrt(self.variances[1] + more_up)
        upper = min(math.exp(min(self.centre + up, 0)), self.ceiling * math.exp(min(Z90 * math.sqrt(more_up), 50)))
        return min(math.exp(self.centre - down), self.probability), max(upper, self.probability)


class Ray:
    """The observations seen along one direction, in which each member's log chance keeps its proportion.

    `depths` are (member, observation) ranks from the extreme end, and `chances` any one point of the ray.
    """

    def __init__(self, depths: np.ndarray, chances: np.ndarray) -> None:
        self._depths, self._size = np.ascontiguousarray(depths), depths.shape[1]
        self._ray, self._blocks = np.log(chances) / np.log(chances.min()), block_count(self._size)
        self._mean_slope = float(self._ray.sum()) / len(chances)
        if self._ray.min() == 1:
            self._distances = _distances_by_depth(self._size).take((2 * depths.max(axis=0)).astype(np.int64))
        else:
            self._distances = (-np.log((depths - 0.5) / self._size) / self._ray[:, None]).min(axis=0)

    def estimate(self, rarest: np.ndarray, seen: np.ndarray, level: float) -> list[JointChance]:
        """Estimate the joint chance at the points of the ray where the rarest member has these chances.

        `seen` counts the observations at or beyond each point. Inside the level, enough of those need no model.
        """
        targets, at_level = -np.log(rarest), -math.log(level) / self._mean_slope
        counted = (targets <= at_level) & (seen >= FEWEST_JOINT)
        found = iter(self._extrapolated(targets[~counted], seen[~counted], at_level) if not counted.all() else [])
        return [
            self._counted(target, count) if inside else next(found)
            for target, count, inside in zip(targets.tolist(), seen.tolist(), counted.tolist(), strict=True)
        ]

    def _counted(self, target: float, seen: int) -> JointChance:
        (rows,), elasticities = (self._distances >= target - 1e-12).nonzero(), np.zeros(len(self._ray))
        rate = min(len(rows) / (self._distances[rows] - target + 1e-9).sum(), -math.log(seen / self._size) / target)
        variance = count_variance(self._depths, self._ray, self._blocks, rows, target, max(rate, 1.0), elasticities)
        chance = seen / self._size
        ceiling = max(math.exp(-target), chance)
        return JointChance(
            chance, math.log(chance), (variance, variance), ceiling, self._level(target), True, elasticities
        )

    def _extrapolated(self, targets: np.ndarray, seen: np.ndarray, at_level: float) -> list[JointChance]:
        at_the_level = int(np.count_nonzero(self._distances >= at_level))
        count = min(max(at_the_level, FEWEST_JOINT), self._size - 1)
        ordered = self._distances.argpartition(self._size - count - 1)[-count - 1 :]
        anchor, beyond_check = float(self._distances[ordered[0]]), min(_CHECK_COUNT, count)
        check = float(np.partition(self._distances[ordered], count - beyond_check)[count - beyond_check])
        found, elasticities = np.empty((len(targets), 5)), np.zeros(len(self._ray))
        counting = self._distances, ordered[1:], anchor, check, beyond_check
        extrapolate(self._depths, self._ray, self._blocks, *counting, targets, seen.astype(float), found, elasticities)
        level = self._level(at_level if count == at_the_level else anchor)
        return [
            JointChance(probability, centre, (down, up), ceiling, level, False, elasticities)
            for probability, centre, down, up, ceiling in found.tolist()
        ]

    def _level(self, distance: float) -> float:
        return math.exp(-distance * self._mean_slope)


@lru_cache(maxsize=2)
def _distances_by_depth(size: int) -> np.ndarray:
    """Return the distance along the diagonal of every possible depth, indexed by twice the depth."""
    return -np.log((np.maximum(np.arange(2 * size + 1) / 2, 1) - 0.5) / size)
