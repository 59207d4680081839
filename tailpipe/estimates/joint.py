"""Estimate the probability that both members of a pair are in the same top fraction p, also beyond the data.

Joint exceedances are counted at an anchor, normally the selected level. The count is extrapolated from there by
Bayesian model averaging: one model is asymptotically dependent, and the others decay as power laws (Ledford and Tawn,
1996). Tail probabilities are measured by their *distance*, -log p.
"""

from typing import NamedTuple

import numpy as np

from tailpipe.estimates.fading import BIN_WIDTH, BINS, DecayModels
from tailpipe.estimates.time_blocks import MOST_BLOCKS, Z90, block_count
from tailpipe.kernels.estimates.joint_counts import count_variances
from tailpipe.method.block import RaggedLayout, Ranks

# These were chosen by judgement, on the tuning cases of benchmarks/chances/cases.py.
FEWEST_JOINT = 25  # the anchor's level is raised until it has this many joint exceedances
FALLBACK_LEVEL = 0.05  # the anchor of a cell that has no threshold
_CHECK_COUNT = 120  # the models are corrected by the count at the point that has this many joint exceedances
PRIOR_COUNT = 25  # an observed count of this size has the same weight as the models
# Model error in the log probability per unit of distance. The second term grows as the dependence weakens.
_MODEL_ERROR, _WEAK_MODEL_ERROR = 0.02, 0.3


class DiagonalEstimates(NamedTuple):
    """Estimated joint probabilities by pair and tail fraction, with the ends of their 90% intervals."""

    probability: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray  # the level of the anchor
    counted: np.ndarray  # whether the estimate is the observed frequency, without a model


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def diagonal_probabilities(
    ranks: Ranks, fractions: np.ndarray, levels: np.ndarray, observed: np.ndarray | None = None
) -> DiagonalEstimates:
    """Estimate each pair's probability that both members are in their top p, for each p in `fractions`.

    If p is at least the pair's level and has enough joint exceedances, the estimate is their frequency. `observed`
    holds a (pair, p) array of counts of joint exceedances. By default they are counted among each member's ⌊np⌋ largest
    values.
    """
    sizes, joint = ranks.sizes[:, None], ranks.joint
    observed = ranks.joint_counts(fractions)[1] if observed is None else observed
    targets, at_level = np.broadcast_to(-np.log(fractions), observed.shape), -np.log(levels)[:, None]
    just_past = np.minimum(np.maximum(levels, fractions.max())[:, None] * sizes + 1.5, sizes).astype(np.int64)
    reach = max(np.take_along_axis(joint.within, just_past, axis=1).max(), FEWEST_JOINT) + 1
    rows, distances = joint.rows[:, :reach].copy(), _distances(joint.deepest[:, :reach], sizes)
    at_the_level = np.count_nonzero(distances >= at_level, axis=1, keepdims=True)
    count = np.minimum(np.maximum(at_the_level, FEWEST_JOINT), sizes - 1)
    anchor = np.where(count == at_the_level, at_level, np.take_along_axis(distances, count, axis=1))

    counted, frequency = (targets <= at_level) & (observed >= FEWEST_JOINT), observed / sizes
    beyond = counted * np.count_nonzero(distances[:, None] >= targets[..., None] - 1e-12, axis=2)
    excess = np.take_along_axis(distances.cumsum(axis=1), beyond - 1, axis=1) - beyond * (targets - 1e-9)
    rates = np.maximum(np.minimum(beyond / excess, -np.log(frequency) / targets), 1)
    variance = _count_variances(ranks, rows, beyond, targets, rates)
    empirical = frequency, np.log(frequency), variance, variance, np.maximum(np.exp(-targets), frequency)
    modelled = _extrapolated(ranks, rows, distances, count, targets, observed)
    probability, centre, down, up, ceiling = np.where(counted, empirical, modelled)
    lower = np.minimum(np.exp(centre - Z90 * np.sqrt(down)), probability)
    upper = np.maximum(np.minimum(np.exp(np.minimum(centre + Z90 * np.sqrt(up), 0)), ceiling), probability)
    return DiagonalEstimates(probability, lower, upper, np.exp(-np.where(counted, targets, anchor)), counted)


def _distances(depths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.asarray(-np.log((depths.astype(np.float64) - 0.5) / sizes))


def _extrapolated(
    ranks: Ranks, rows: np.ndarray, distances: np.ndarray, count: np.ndarray, targets: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Extrapolate from each pair's first `count` joint exceedances to the `targets`. `rows` is reordered.

    Returns the probability, the models' mean log probability, its variances downwards and upwards, and a ceiling for
    the interval. The ceiling is the smaller of the marginal probability and the upper limit of the highest model.
    """
    sizes, blocks, beyond_check = ranks.sizes[:, None], block_count(ranks.sizes), np.minimum(count, _CHECK_COUNT)
    anchor, check, last = (np.take_along_axis(distances, at, axis=1) for at in (count, beyond_check, count - 1))
    for pair in np.flatnonzero(last == anchor).tolist():  # argpartition breaks the ties at the anchor
        kept, size = count[pair, 0], sizes[pair, 0]
        deepest = ranks.depths[ranks.members[pair], :size].max(axis=0)
        rows[pair, :kept] = _distances(deepest, size).argpartition(size - kept - 1)[-kept:]
    runs, at_anchor, inside = RaggedLayout(count[:, 0]), (count + 0.5) / sizes, np.arange(rows.shape[1]) < count
    sums = runs.histograms(rows[inside] * blocks[runs.cells] // sizes[runs.cells, 0], MOST_BLOCKS)
    clustering = ((sums * sums).sum(axis=1) - runs.counts**2 / blocks) * blocks / (blocks - 1)
    clustering = np.maximum(clustering / (count * (1 - count / sizes))[:, 0], 1)
    bins = np.minimum((distances[inside] - anchor[runs.cells, 0]) / BIN_WIDTH, BINS - 1).astype(np.int64)

    models = DecayModels(anchor, at_anchor.T)
    weights, ends = models.weights(runs.histograms(bins, BINS), clustering)[..., None], np.maximum(targets, anchor)
    central = models.log_probabilities(np.hstack([ends, check, anchor + 1]))[0]
    estimate, at_check, one_further = np.hsplit((weights * np.exp(central)).sum(axis=1), [-2, -1])
    error = np.sqrt(_count_variances(ranks, rows, count, anchor, np.log(at_anchor / one_further)))
    fewer, more = DecayModels(anchor, np.minimum(at_anchor * np.exp(error * [-1, 1]), 1).T).log_probabilities(ends)
    central = central[..., :-2]
    centre, down, up = ((weights * logs).sum(axis=1) for logs in (central, fewer, more))
    model_error = _MODEL_ERROR + _WEAK_MODEL_ERROR * np.minimum(models.fading.T, 0.6) ** 2
    variance = (model_error * (ends - anchor)) ** 2 + (weights * (central - centre[:, None]) ** 2).sum(axis=1)
    highest = central.max(axis=1)
    ceiling = np.exp(highest + Z90 * (more.max(axis=1) - highest + _MODEL_ERROR * (ends - anchor)))
    # Where joint exceedances are plentiful, their count corrects the models: first at `check`, then at the target.
    correction_at_check = (PRIOR_COUNT + beyond_check + 0.5) / (PRIOR_COUNT + sizes * at_check)
    correction = np.where(targets > check, correction_at_check, 1)
    correction *= (PRIOR_COUNT + observed) / (PRIOR_COUNT + sizes * estimate * correction)
    return (
        np.minimum(estimate * correction, np.exp(-targets)),
        centre + np.log(correction),
        variance + (down - centre) ** 2,
        variance + (up - centre) ** 2,
        np.minimum(ceiling * np.maximum(correction, 1), np.exp(-targets)),
    )


def _count_variances(
    ranks: Ranks, rows: np.ndarray, counts: np.ndarray, distances: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Return the variance of the log of each count of joint exceedances, by pair and point."""
    variances, scratch = np.zeros(counts.shape), np.zeros((2, ranks.depths.shape[1]))
    pairs = ranks.depths, ranks.order, ranks.members, ranks.sizes, block_count(ranks.sizes)
    count_variances(
        *pairs, rows, *(np.array(part, order="C") for part in (counts, distances, rates)), scratch, variances
    )
    return np.asarray(np.maximum(variances, 0.25 / counts**2))
