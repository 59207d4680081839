"""The chance that all members are extreme together, also beyond the data.

The joint extremes are counted at an anchor, the selected level. From there the count is carried outwards by an
average over models, weighted by how well each explains the joint extremes that were seen: in one the dependence
lasts, and in the others it fades as a power law (Ledford and Tawn, 1996; Wadsworth and Tawn, 2013).
"""

import math
from dataclasses import dataclass

import numpy as np

from tailpipe.estimates.blocks import block_sums, variance_of_total
from tailpipe.kernels.estimates.fading import BIN_WIDTH, compare_models

FEWEST_JOINT = 25  # the anchor moves deeper until it has this many joint extremes
FALLBACK_LEVEL = 0.05  # the anchor of a cell that has no threshold
Z90 = 1.644854
_BINS = 9

# These and the constants in `_prior` were tuned on the tuning cases of benchmarks/chances/cases.py.
_SPEEDS = np.arange(0.2, 1.7, 0.2)
_LASTING_PRIOR = 0.3
_USUAL_SPEED, _SPEED_SPREAD = 1.25, 0.15
_ANY_SPEED_PRIOR = 0.05
_MODELS_WORTH = 25  # the number of joint extremes whose plain count deserves as much trust as the models
_CHECK_COUNT = 120  # the models are checked against the count where this many joint extremes are left
# No model is exact, so each unit of distance adds error to a log chance: the more, the weaker the dependence.
_MODEL_ERROR, _WEAK_MODEL_ERROR = 0.02, 0.3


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
        down, up = (Z90 * math.sqrt(own + more) for own, more in zip(self.variances, (more_down, more_up), strict=True))
        upper = min(math.exp(min(self.centre + up, 0)), self.ceiling * math.exp(min(Z90 * math.sqrt(more_up), 50)))
        return min(math.exp(self.centre - down), self.probability), max(upper, self.probability)


class Ray:
    """The observations seen along one direction, in which each member's log chance keeps its proportion.

    `depths` are (member, observation) ranks from the extreme end, and `chances` any one point of the ray.
    """

    def __init__(self, depths: np.ndarray, chances: np.ndarray) -> None:
        self._depths, self._size = depths, depths.shape[1]
        self._ray = np.log(chances) / np.log(chances.min())
        if (self._ray == 1).all():
            self._distances = -np.log((depths.max(axis=0) - 0.5) / self._size)
        else:
            self._distances = (-np.log((depths - 0.5) / self._size) / self._ray[:, None]).min(axis=0)

    def estimate(self, rarest: np.ndarray, seen: np.ndarray, level: float) -> list[JointChance]:
        """Estimate the joint chance at the points of the ray where the rarest member has these chances.

        `seen` counts the observations at or beyond each point. Inside the level, enough of those need no model.
        """
        targets, at_level = -np.log(rarest), -math.log(level) / self._ray.mean()
        counted = (targets <= at_level) & (seen >= FEWEST_JOINT)
        found = iter(self._extrapolated(targets[~counted], seen[~counted], at_level) if not counted.all() else [])
        return [
            self._counted(target, int(count)) if inside else next(found)
            for target, count, inside in zip(targets, seen, counted, strict=True)
        ]

    def _counted(self, target: float, seen: int) -> JointChance:
        rows = np.flatnonzero(self._distances >= target - 1e-12)
        rate = min(1 / np.mean(self._distances[rows] - target + 1e-9), -math.log(seen / self._size) / target)
        variance, elasticities = self._sampling_error(rows, target, max(rate, 1))
        chance = seen / self._size
        ceiling = max(math.exp(-target), chance)
        return JointChance(
            chance, math.log(chance), (variance, variance), ceiling, self._level(target), True, elasticities
        )

    def _extrapolated(self, targets: np.ndarray, seen: np.ndarray, at_level: float) -> list[JointChance]:
        at_the_level = int(np.count_nonzero(self._distances >= at_level))
        count = min(max(at_the_level, FEWEST_JOINT), self._size - 1)
        ordered = np.argpartition(self._distances, self._size - count - 1)[-count - 1 :]
        anchor, rows, chance = float(self._distances[ordered[0]]), ordered[1:], (count + 0.5) / self._size
        bins = np.minimum((self._distances[rows] - anchor) / BIN_WIDTH, _BINS - 1).astype(np.int64)
        # Clustered extremes tell the models apart less well than their number suggests.
        clustering = max(variance_of_total(block_sums(rows, self._size)) / (count * (1 - count / self._size)), 1)
        counts, prior = np.bincount(bins, minlength=_BINS) / clustering, self._prior(anchor, chance, clustering)
        beyond_check = min(_CHECK_COUNT, count)
        check = float(np.partition(self._distances[ordered], count - beyond_check)[count - beyond_check])
        ends = np.append(np.maximum(targets, anchor), [check, anchor + 1])  # the last gives the rate of the fall

        def models(at_anchor: float) -> tuple[np.ndarray, np.ndarray]:
            log_likelihoods, log_chances = np.empty(len(prior)), np.empty((len(prior), len(ends)))
            compare_models(self._ray, anchor, at_anchor, counts, _SPEEDS, ends, log_likelihoods, log_chances)
            return log_likelihoods - log_likelihoods.max(), log_chances

        log_likelihoods, log_chances = models(chance)
        weights = _normalised(prior * np.exp(log_likelihoods))
        estimates = weights @ np.exp(log_chances)
        variance, elasticities = self._sampling_error(rows, anchor, math.log(chance / estimates[-1]))
        centres = weights @ log_chances
        model_error = _MODEL_ERROR + _WEAK_MODEL_ERROR * min(-math.log(chance) / anchor - 1, 0.6) ** 2
        spreads = weights @ (log_chances - centres) ** 2 + (model_error * (ends - anchor)) ** 2
        fewer, more = (models(min(chance * math.exp(side * math.sqrt(variance)), 1))[1] for side in (-1, 1))
        down, up = (spreads + (weights @ moved - centres) ** 2 for moved in (fewer, more))
        highest = log_chances.max(axis=0)
        ceilings = np.exp(highest + Z90 * (more.max(axis=0) - highest + _MODEL_ERROR * (ends - anchor)))
        # Where joint extremes are plentiful their count corrects the models: first on the way, then at the target.
        on_the_way = (_MODELS_WORTH + beyond_check + 0.5) / (_MODELS_WORTH + self._size * estimates[-2])
        pulls = np.where(targets > check, on_the_way, 1)
        pulls *= (_MODELS_WORTH + seen) / (_MODELS_WORTH + self._size * estimates[:-2] * pulls)
        estimates, centres, ceilings = (
            estimates[:-2] * pulls,
            centres[:-2] + np.log(pulls),
            ceilings[:-2] * np.maximum(pulls, 1),
        )
        level = self._level(at_level if count == at_the_level else anchor)
        return [
            JointChance(
                min(estimates[at], top),
                centres[at],
                (down[at], up[at]),
                min(ceilings[at], top),
                level,
                False,
                elasticities,
            )
            for at, top in enumerate(np.exp(-targets))
        ]

    def _prior(self, anchor: float, chance: float, clustering: float) -> np.ndarray:
        """Return the weight of each model before its likelihood: the lasting one, and then each speed of fading.

        The more the extremes cluster, the less one steady copula fits, and the more alike the speeds are weighted.
        Members that usually move apart can still share their wildest days, so for them slow fading is likelier.
        """
        usual = _normalised(np.exp(-0.5 * ((_SPEEDS - _USUAL_SPEED) / _SPEED_SPREAD) ** 2))
        any_speed = _ANY_SPEED_PRIOR + 0.75 * max(1 - 1.3 / clustering, 0)
        against_independence = (-math.log(chance) / anchor - 1) / (self._ray.sum() - 1)  # 1 if independent
        apart = min(max(against_independence - 1.05, 0) / 0.3, 1)
        speeds = (1 - apart) * ((1 - any_speed) * usual + any_speed / len(_SPEEDS)) + apart * _normalised(_SPEEDS**-1.5)
        return np.append(_LASTING_PRIOR, (1 - _LASTING_PRIOR) * speeds)

    def _sampling_error(self, rows: np.ndarray, distance: float, rate: float) -> tuple[float, np.ndarray]:
        """Return the variance of the log count of these rows, allowing for clustering, and the elasticities.

        Ranks fix each member's own count, which takes part of the variance away.
        """
        size, own = self._size, np.exp(-distance * self._ray)
        least_extreme = (np.log((self._depths[:, rows] - 0.5) / size) / self._ray[:, None]).argmax(axis=0)
        elasticities = rate * np.bincount(least_extreme, minlength=len(own)) / len(rows) / self._ray
        influence = (-elasticities / (size * own)) @ (self._depths <= size * own[:, None] + 0.5)
        influence[rows] += 1 / len(rows)
        touched = np.flatnonzero(influence)
        independent = max(float(influence @ influence - influence.sum() ** 2 / size), 0.25 / len(rows) ** 2)
        return max(variance_of_total(block_sums(touched, size, influence[touched])), independent), elasticities

    def _level(self, distance: float) -> float:
        return math.exp(-distance * self._ray.mean())


def _normalised(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights / weights.sum())
