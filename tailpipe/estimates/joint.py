"""The chance that all members are extreme together, also beyond the data.

The joint extremes are counted at an anchor, the selected level. From there the count is carried outwards by an
average over models, weighted by how well each explains the joint extremes that were seen: in one the dependence
lasts, and in the others it fades as a power law (Ledford and Tawn, 1996; Wadsworth and Tawn, 2013).
"""

from typing import Any, NamedTuple

import numpy as np

from tailpipe.estimates.angular import MARGINAL_QUANTILES
from tailpipe.estimates.blocks import MOST_BLOCKS, block_count, unsorted
from tailpipe.estimates.fading import BIN_WIDTH, BINS, Models
from tailpipe.kernels.estimates.joint_counts import count_variances
from tailpipe.method.block import Block, Ranks, Runs
from tailpipe.method.variables import Arrays, Variable, computes

Z90 = 1.644854
# These are judgements, made on the tuning cases of benchmarks/chances/cases.py.
FEWEST_JOINT = 25  # the anchor moves deeper until it has this many joint extremes
FALLBACK_LEVEL = 0.05  # the anchor of a cell that has no threshold
_CHECK_COUNT = 120  # the models are checked against the count where this many joint extremes are left
PRIOR_COUNT = 25  # the number of joint extremes whose plain count deserves as much trust as the models
# No model is exact, so each unit of distance adds error to a log chance: the more, the weaker the dependence.
_MODEL_ERROR, _WEAK_MODEL_ERROR = 0.02, 0.3

_QUANTILES = ("marginal_quantile",)


@computes(
    chance=Variable("chance that all members pass their quantile", _QUANTILES),
    chance_lower=Variable("lower end of the 90% interval of chance", _QUANTILES),
    chance_upper=Variable("upper end of the 90% interval of chance", _QUANTILES),
    chance_observed=Variable("observations in which all members passed their quantile", _QUANTILES),
    chance_level=Variable("level from which chance is extrapolated: the selected one, if that has enough data"),
)
def usual_chances(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Estimate the chance that all members pass each of MARGINAL_QUANTILES."""
    cells = [sample.members for sample in block.samples]
    shuffled = [unsorted(members) for members in cells]
    ranks = block.ranks if shuffled == cells else Ranks.of(shuffled)
    seen = ranks.joint_counts(1 - MARGINAL_QUANTILES)[1]
    found = Rays(ranks).estimate(1 - MARGINAL_QUANTILES, seen, np.nan_to_num(selected_quantile, nan=FALLBACK_LEVEL))
    lower, upper = found.interval()
    return {
        "chance": found.probability,
        "chance_lower": lower,
        "chance_upper": upper,
        "chance_observed": seen,
        "chance_level": found.level[:, -1],
    }


class JointChances(NamedTuple):
    """Estimated (ray, point) chances, with what is needed to put intervals around them."""

    probability: np.ndarray
    centre: np.ndarray  # the mean log chance over the models
    variance_down: np.ndarray  # of the log chance
    variance_up: np.ndarray
    ceiling: np.ndarray  # no interval reaches above the rarest member's chance, nor above the most lasting model's own
    level: np.ndarray  # of the anchor, as the geometric mean over the members
    counted: np.ndarray  # whether it is a plain count, with no model
    elasticities: np.ndarray  # (ray, point, member): how the log chance moves with each member's own log chance

    def interval(self, more_down: Any = 0, more_up: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the 90% intervals, with these variances added to those of the log chance."""
        down, up = Z90 * np.sqrt(self.variance_down + more_down), Z90 * np.sqrt(self.variance_up + more_up)
        ceiling = self.ceiling * np.exp(np.minimum(Z90 * np.sqrt(more_up), 50))
        upper = np.minimum(np.exp(np.minimum(self.centre + up, 0)), ceiling)
        return np.minimum(np.exp(self.centre - down), self.probability), np.maximum(upper, self.probability)


class Rays:
    """Each cell's observations seen along one direction, in which the members' log chances keep their proportions.

    `chances` holds any one (cell, member) point of each ray. Without it, the members' chances are equal.
    """

    def __init__(self, ranks: Ranks, chances: np.ndarray | None = None) -> None:
        self._ranks, self._sizes, self._blocks = ranks, ranks.sizes[:, None], block_count(ranks.sizes)
        self._slopes = np.ones(ranks.members.shape)
        if chances is not None:
            self._slopes = np.log(chances) / np.log(chances.min(axis=1, keepdims=True))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def estimate(self, rarest: np.ndarray, seen: np.ndarray, levels: np.ndarray) -> JointChances:
        """Estimate the joint chance at the (ray, point) places where the rarest member has these chances.

        `seen` counts the observations at or beyond each place. Inside a ray's level, enough of those need no model.
        """
        sizes, mean_slopes = self._sizes, self._slopes.mean(axis=1, keepdims=True)
        targets, at_level = np.broadcast_to(-np.log(rarest), seen.shape), -np.log(levels)[:, None] / mean_slopes
        rows, distances = self._farthest_first(np.maximum(levels, np.exp(-targets).max(axis=1)))
        at_the_level = np.count_nonzero(distances >= at_level, axis=1, keepdims=True)
        count = np.minimum(np.maximum(at_the_level, FEWEST_JOINT), sizes - 1)
        *modelled, elasticities = self._extrapolated(rows, distances, count, targets, seen)
        anchor = np.where(count == at_the_level, at_level, np.take_along_axis(distances, count, axis=1))

        counted, chance = (targets <= at_level) & (seen >= FEWEST_JOINT), seen / sizes
        beyond = counted * np.count_nonzero(distances[:, None] >= targets[..., None] - 1e-12, axis=2)
        excess = np.take_along_axis(distances.cumsum(axis=1), beyond - 1, axis=1) - beyond * (targets - 1e-9)
        rates = np.maximum(np.minimum(beyond / excess, -np.log(chance) / targets), 1)
        variance, of_counts = self._count_variances(rows, beyond, targets, rates)
        plain = chance, np.log(chance), variance, variance, np.maximum(np.exp(-targets), chance)
        probability, centre, down, up, ceiling = np.where(counted, plain, modelled)
        level = np.exp(-np.where(counted, targets, anchor) * mean_slopes)
        elasticities = np.where(counted[..., None], of_counts, elasticities)
        return JointChances(probability, centre, down, up, ceiling, level, counted, elasticities)

    def _extrapolated(
        self, rows: np.ndarray, distances: np.ndarray, count: np.ndarray, targets: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Carry the count of each ray's first `count` rows out to the targets.

        Returns the chance, the mean log chance, its variances downwards and upwards, the ceiling and the elasticities.
        """
        sizes, beyond_check = self._sizes, np.minimum(count, _CHECK_COUNT)
        anchor, check, last = (np.take_along_axis(distances, at, axis=1) for at in (count, beyond_check, count - 1))
        rows = rows.copy()
        for ray in np.flatnonzero(last == anchor).tolist():  # NumPy chooses among the rows that are tied at the anchor
            kept = int(count[ray, 0])
            rows[ray, :kept] = self._distances(ray).argpartition(int(sizes[ray, 0]) - kept - 1)[-kept:]
        runs, chance = Runs(count[:, 0]), (count + 0.5) / sizes
        inside, blocks = np.arange(rows.shape[1]) < count, self._blocks
        sums = runs.histograms(rows[inside] * blocks[runs.cells] // sizes[runs.cells, 0], MOST_BLOCKS)
        clustering = ((sums * sums).sum(axis=1) - runs.counts**2 / blocks) * blocks / (blocks - 1)
        clustering = np.maximum(clustering / (count * (1 - count / sizes))[:, 0], 1)
        bins = np.minimum((distances[inside] - anchor[runs.cells, 0]) / BIN_WIDTH, BINS - 1).astype(np.int64)

        models = Models(self._slopes, anchor[:, 0], chance.T)
        weights, ends = models.weights(runs.histograms(bins, BINS), clustering)[..., None], np.maximum(targets, anchor)
        central = models.log_chances(np.hstack([ends, check, anchor + 1]))[0]
        estimate, at_check, one_further = np.hsplit((weights * np.exp(central)).sum(axis=1), [-2, -1])
        variance, elasticities = self._count_variances(rows, count, anchor, np.log(chance / one_further))
        shifted = np.minimum(chance * np.exp(np.sqrt(variance) * [-1, 1]), 1)
        fewer, more = Models(self._slopes, anchor[:, 0], shifted.T).log_chances(ends)
        central = central[..., :-2]
        centre, down, up = ((weights * log_chances).sum(axis=1) for log_chances in (central, fewer, more))
        model_error = _MODEL_ERROR + _WEAK_MODEL_ERROR * np.minimum(models.fading.T, 0.6) ** 2
        spread = (model_error * (ends - anchor)) ** 2 + (weights * (central - centre[:, None]) ** 2).sum(axis=1)
        highest = central.max(axis=1)
        ceiling = np.exp(highest + Z90 * (more.max(axis=1) - highest + _MODEL_ERROR * (ends - anchor)))
        # Where joint extremes are plentiful their count corrects the models: first at the check, then at the target.
        correction_at_check = (PRIOR_COUNT + beyond_check + 0.5) / (PRIOR_COUNT + sizes * at_check)
        correction = np.where(targets > check, correction_at_check, 1)
        correction *= (PRIOR_COUNT + seen) / (PRIOR_COUNT + sizes * estimate * correction)
        return (
            np.minimum(estimate * correction, np.exp(-targets)),
            centre + np.log(correction),
            spread + (down - centre) ** 2,
            spread + (up - centre) ** 2,
            np.minimum(ceiling * np.maximum(correction, 1), np.exp(-targets)),
            elasticities,
        )

    def _distances(self, ray: int) -> np.ndarray:
        """Return how far along a ray each of its observations lies."""
        size = self._ranks.sizes[ray]
        depths = self._ranks.depths[self._ranks.members[ray], :size].astype(np.float64)
        return np.asarray((-np.log((depths - 0.5) / size) / self._slopes[ray, :, None]).min(axis=0))

    def _farthest_first(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each ray's rows and their distances, from the farthest to past both this level and its anchor."""
        if self._slopes.min() == 1:
            joint, sizes = self._ranks.joint, self._sizes
            just_past = np.minimum(levels[:, None] * sizes + 1.5, sizes).astype(np.int64)
            reach = max(np.take_along_axis(joint.within, just_past, axis=1).max(), FEWEST_JOINT) + 1
            return joint.rows[:, :reach].copy(), -np.log((joint.deepest[:, :reach].astype(np.float64) - 0.5) / sizes)
        distances = np.full((len(levels), self._ranks.depths.shape[1]), -np.inf)
        for ray, size in enumerate(self._ranks.sizes):
            distances[ray, :size] = self._distances(ray)
        rows = np.argsort(-distances, axis=1)
        return rows.astype(np.int32), np.take_along_axis(distances, rows, axis=1)

    def _count_variances(
        self, rows: np.ndarray, counts: np.ndarray, distances: np.ndarray, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance of the log of each (ray, point) count of the first rows, and its elasticities."""
        ranks, scratch = self._ranks, np.zeros((2, self._ranks.depths.shape[1]))
        out = np.zeros(counts.shape), np.zeros((*counts.shape, len(ranks.members[0])))
        rays = ranks.depths, ranks.order, ranks.members, ranks.sizes, self._blocks, self._slopes
        count_variances(*rays, rows, *(np.array(part, order="C") for part in (counts, distances, rates)), scratch, *out)
        return np.maximum(out[0], 0.25 / counts**2), out[1]
