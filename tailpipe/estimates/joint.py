"""The chance that both members of a pair are among the same share of their largest values, also beyond the data.

The joint extremes are counted at an anchor, the selected level. From there the count is carried outwards by an
average over models, weighted by how well each explains the joint extremes that were seen: in one the dependence
lasts, and in the others it fades as a power law (Ledford and Tawn, 1996). The distance of a share p is -log p.
"""

from typing import NamedTuple

import numpy as np

from tailpipe.estimates.fading import BIN_WIDTH, BINS, Models
from tailpipe.estimates.margins import Z90
from tailpipe.estimates.time_blocks import MOST_BLOCKS, block_count
from tailpipe.kernels.estimates.joint_counts import count_variances
from tailpipe.method.block import Ranks, Runs

# These are judgements, made on the tuning cases of benchmarks/chances/cases.py.
FEWEST_JOINT = 25  # the anchor moves deeper until it has this many joint extremes
FALLBACK_LEVEL = 0.05  # the anchor of a cell that has no threshold
_CHECK_COUNT = 120  # the models are checked against the count where this many joint extremes are left
PRIOR_COUNT = 25  # the number of joint extremes whose plain count deserves as much trust as the models
# No model is exact, so each unit of distance adds error to a log chance: the more, the weaker the dependence.
_MODEL_ERROR, _WEAK_MODEL_ERROR = 0.02, 0.3


class JointChances(NamedTuple):
    """Estimated (pair, share) chances, with the ends of their 90% intervals."""

    probability: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray  # of the anchor
    counted: np.ndarray  # whether it is a plain count, with no model


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def along_diagonal(
    ranks: Ranks, shares: np.ndarray, levels: np.ndarray, seen: np.ndarray | None = None
) -> JointChances:
    """Estimate each pair's joint chance at these shares. Inside its level, enough joint extremes need no model.

    `seen` are the (pair, share) counts of joint extremes. By default a share p holds a member's ⌊np⌋ largest values.
    """
    sizes, joint, seen = ranks.sizes[:, None], ranks.joint, ranks.joint_counts(shares)[1] if seen is None else seen
    targets, at_level = np.broadcast_to(-np.log(shares), seen.shape), -np.log(levels)[:, None]
    just_past = np.minimum(np.maximum(levels, shares.max())[:, None] * sizes + 1.5, sizes).astype(np.int64)
    reach = max(np.take_along_axis(joint.within, just_past, axis=1).max(), FEWEST_JOINT) + 1
    rows, distances = joint.rows[:, :reach].copy(), _distances(joint.deepest[:, :reach], sizes)
    at_the_level = np.count_nonzero(distances >= at_level, axis=1, keepdims=True)
    count = np.minimum(np.maximum(at_the_level, FEWEST_JOINT), sizes - 1)
    anchor = np.where(count == at_the_level, at_level, np.take_along_axis(distances, count, axis=1))

    counted, chance = (targets <= at_level) & (seen >= FEWEST_JOINT), seen / sizes
    beyond = counted * np.count_nonzero(distances[:, None] >= targets[..., None] - 1e-12, axis=2)
    excess = np.take_along_axis(distances.cumsum(axis=1), beyond - 1, axis=1) - beyond * (targets - 1e-9)
    rates = np.maximum(np.minimum(beyond / excess, -np.log(chance) / targets), 1)
    variance = _count_variances(ranks, rows, beyond, targets, rates)
    plain = chance, np.log(chance), variance, variance, np.maximum(np.exp(-targets), chance)
    modelled = _extrapolated(ranks, rows, distances, count, targets, seen)
    probability, centre, down, up, ceiling = np.where(counted, plain, modelled)
    lower = np.minimum(np.exp(centre - Z90 * np.sqrt(down)), probability)
    upper = np.maximum(np.minimum(np.exp(np.minimum(centre + Z90 * np.sqrt(up), 0)), ceiling), probability)
    return JointChances(probability, lower, upper, np.exp(-np.where(counted, targets, anchor)), counted)


def _distances(depths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.asarray(-np.log((depths.astype(np.float64) - 0.5) / sizes))


def _extrapolated(
    ranks: Ranks, rows: np.ndarray, distances: np.ndarray, count: np.ndarray, targets: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Carry the count of each pair's first `count` rows out to the targets. `rows` is reordered.

    Returns the chance, the mean log chance over the models, its variances downwards and upwards, and a ceiling:
    no interval reaches above a member's own chance, nor above the most lasting model's own interval.
    """
    sizes, blocks, beyond_check = ranks.sizes[:, None], block_count(ranks.sizes), np.minimum(count, _CHECK_COUNT)
    anchor, check, last = (np.take_along_axis(distances, at, axis=1) for at in (count, beyond_check, count - 1))
    for pair in np.flatnonzero(last == anchor).tolist():  # NumPy chooses among the rows that are tied at the anchor
        kept, size = count[pair, 0], sizes[pair, 0]
        deepest = ranks.depths[ranks.members[pair], :size].max(axis=0)
        rows[pair, :kept] = _distances(deepest, size).argpartition(size - kept - 1)[-kept:]
    runs, chance, inside = Runs(count[:, 0]), (count + 0.5) / sizes, np.arange(rows.shape[1]) < count
    sums = runs.histograms(rows[inside] * blocks[runs.cells] // sizes[runs.cells, 0], MOST_BLOCKS)
    clustering = ((sums * sums).sum(axis=1) - runs.counts**2 / blocks) * blocks / (blocks - 1)
    clustering = np.maximum(clustering / (count * (1 - count / sizes))[:, 0], 1)
    bins = np.minimum((distances[inside] - anchor[runs.cells, 0]) / BIN_WIDTH, BINS - 1).astype(np.int64)

    models = Models(anchor, chance.T)
    weights, ends = models.weights(runs.histograms(bins, BINS), clustering)[..., None], np.maximum(targets, anchor)
    central = models.log_chances(np.hstack([ends, check, anchor + 1]))[0]
    estimate, at_check, one_further = np.hsplit((weights * np.exp(central)).sum(axis=1), [-2, -1])
    error = np.sqrt(_count_variances(ranks, rows, count, anchor, np.log(chance / one_further)))
    fewer, more = Models(anchor, np.minimum(chance * np.exp(error * [-1, 1]), 1).T).log_chances(ends)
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
    )


def _count_variances(
    ranks: Ranks, rows: np.ndarray, counts: np.ndarray, distances: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Return the variance of the log of each (pair, point) count of the first rows."""
    variances, scratch = np.zeros(counts.shape), np.zeros((2, ranks.depths.shape[1]))
    pairs = ranks.depths, ranks.order, ranks.members, ranks.sizes, block_count(ranks.sizes)
    count_variances(
        *pairs, rows, *(np.array(part, order="C") for part in (counts, distances, rates)), scratch, variances
    )
    return np.asarray(np.maximum(variances, 0.25 / counts**2))
