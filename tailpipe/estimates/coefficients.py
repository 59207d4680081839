"""Estimate the tail dependence coefficients χ and η with their intervals, and Hill's tail index."""

from itertools import combinations

import numpy as np

from tailpipe.estimates.time_blocks import Z95, block_count
from tailpipe.kernels.estimates.bootstrap import count_copies, joint_count_std
from tailpipe.kernels.estimates.joint_counts import count_within
from tailpipe.kernels.lanes import LANES
from tailpipe.method.block import Block, RaggedLayout, Ranks
from tailpipe.method.sample import count_at, level_grid, norm_of_sizes
from tailpipe.method.variables import Arrays, Variable, computes

_RESAMPLES = 16 * LANES
_SPARE_DRAWS = 32
# These were chosen by judgement. benchmarks/study/coefficients.py measures how often `overstates_risk` is right.
_FEWEST_FOR_ETA = 25
_NEAR_INDEPENDENCE = 0.75  # an η nearer to ½ than to 1


def _chi(ranks: Ranks, levels: np.ndarray | float) -> np.ndarray:
    """Return χ by pair and level q: the number of times both members are among their ⌊nq⌋ largest, over ⌊nq⌋."""
    tops, joint = ranks.joint_counts(levels)
    return np.asarray(np.minimum(joint, tops) / tops)  # ties can give more


@computes(
    chi_by_level=Variable("empirical chi at each level", ("quantile",)),
    chi_pairwise=Variable("empirical chi of each two members at the common level", ("member", "other_member")),
)
def empirical_chi(block: Block) -> Arrays:
    """Return χ of each two members at the common level, and for a pair χ at every level."""
    matrices = np.ones((len(block.samples), block.members, block.members))
    for first, second in combinations(range(block.members), 2):
        chi = _chi(block.ranks.of_members(first, second), block.settings.chi_level)[:, 0]
        matrices[:, first, second] = matrices[:, second, first] = chi
    of_pair = {"chi_by_level": _chi(block.ranks, level_grid(block.settings.levels))} if block.members == 2 else {}
    return {"chi_pairwise": matrices} | of_pair


def _chi_levels(block: Block, selected_quantile: np.ndarray) -> np.ndarray:
    """Return each cell's selected level, or 0 if it has none, and the common level."""
    return np.column_stack([np.nan_to_num(selected_quantile), np.full(len(block.sizes), block.settings.chi_level)])


@computes(
    chi=Variable("empirical chi at the selected level"),
    chi_common=Variable("empirical chi at the common level, chi_level"),
)
def chi_at_levels(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return a pair's χ at the selected and the common level."""
    if block.members != 2:
        return {}
    tops = count_at(_chi_levels(block, selected_quantile), block.sizes[:, None])
    joint = [
        count_within(sample.members[0].depths, sample.members[1].depths, *counts)
        for sample, counts in zip(block.samples, tops.astype(float).tolist(), strict=True)
    ]
    chi = np.minimum(joint, tops) / tops  # ties can give more
    return {"chi": chi[:, 0], "chi_common": chi[:, 1]}


@computes(
    chi_lower=Variable("lower end of the 95% block-bootstrap interval of chi"),
    chi_upper=Variable("upper end of the 95% block-bootstrap interval of chi"),
    chi_common_se=Variable("block-bootstrap standard error of chi_common"),
    chi_common_lower=Variable("lower end of the 95% block-bootstrap interval of chi_common"),
    chi_common_upper=Variable("upper end of the 95% block-bootstrap interval of chi_common"),
)
def chi_with_errors(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return 95% intervals of a pair's χ at the selected and the common level, from a block bootstrap.

    Each is a Wilson score interval, with the effective sample size that the bootstrap standard error implies. Unlike a
    percentile interval, it keeps its coverage when there are few joint exceedances or none.
    """
    if block.members != 2:
        return {}
    levels = _chi_levels(block, selected_quantile)
    chi, tops, se = _chi(block.ranks, levels), count_at(levels, block.sizes[:, None]), np.zeros(levels.shape)
    work = np.zeros((5, block.sizes.max()), np.uint32)
    for cell, (sample, blocks) in enumerate(zip(block.samples, block_count(block.sizes).tolist(), strict=True)):
        copies = np.zeros((_RESAMPLES // LANES, blocks, LANES), np.uint16)
        bits = np.random.PCG64(sample.key).random_raw(blocks * _RESAMPLES // 2 + _SPARE_DRAWS)
        count_copies(bits.view(np.uint32), copies)
        orders = [member.order for member in sample.members]
        se[cell] = [top and joint_count_std(copies, *orders, top, work) for top in tops[cell].tolist()]
    se /= tops
    z2_per_n = Z95**2 * np.where((se > 0) & (chi > 0) & (chi < 1), se**2 / (chi * (1 - chi)), 1 / tops)
    centre, half = chi + z2_per_n / 2, np.sqrt(z2_per_n * chi * (1 - chi) + z2_per_n**2 / 4)
    # The ends are exact at 0 and 1, whatever the rounding.
    lower = np.where(chi == 0, 0, (centre - half) / (1 + z2_per_n))
    upper = np.where(chi == 1, 1, (centre + half) / (1 + z2_per_n))
    results = {"chi_common_se": se[:, 1]}
    for column, name in enumerate(["chi", "chi_common"]):
        results |= {f"{name}_lower": lower[:, column], f"{name}_upper": upper[:, column]}
    return results


@computes(
    needs_level=True,
    eta=Variable("coefficient of tail dependence; below 1 under asymptotic independence"),
    eta_lower=Variable("lower end of the 95% interval of eta at the selected level"),
    eta_upper=Variable("upper end of the 95% interval of eta at the selected level"),
    overstates_risk=Variable("1 where eta is low at the selected level"),
)
def tail_dependence(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return a pair's η (Ledford and Tawn, 1996) by Hill's estimator, its 95% interval, and `overstates_risk`.

    The flag marks a low η at this level, and shows nothing about the limit. At a finite level the estimate is below 1
    even under asymptotic dependence, so a test of η = 1 would flag nearly every pair. The one-sided 5% test therefore
    compares it with the η that an extreme-value copula with the same χ would show at this level.
    """
    if block.members != 2:
        return {}
    sizes, cells, settings = block.sizes, np.arange(len(block.sizes)), block.settings
    joint = block.ranks.joint_counts(np.nan_to_num(selected_quantile)[:, None])[1][:, 0]
    max_top = np.minimum(count_at(max(settings.levels[1], settings.chi_level), sizes), sizes - 1)
    top = np.maximum(np.minimum(joint, max_top), _FEWEST_FOR_ETA)
    depths = block.ranks.joint.deepest[:, : top.max() + 1].astype(np.float64)
    edge = np.where(depths[cells, top] > depths[:, 0], depths[cells, top], np.nan)  # NaN if all are tied
    logs = np.log(depths)
    eta, chi = np.log(edge) - logs.cumsum(axis=1)[cells, top - 1] / top, top / edge
    # An upper bound on the variance under η = 1 given by Draisma, Drees, Ferreira and de Haan.
    se = np.sqrt(np.maximum(1 - chi, 0) / top)
    fading = (chi < 0.9) & (eta + 1.645 * se < _extreme_value_eta(edge / (sizes + 1), chi))
    # On the log scale this standard error holds for any η. 1 - χ is kept above 0, or the interval would have no width.
    factor = np.exp(Z95 * np.sqrt(np.maximum(1 - chi, 1 / top) / top * _clustering(block, logs, top)))
    flag = np.where(np.isnan(eta), np.nan, fading | (eta < _NEAR_INDEPENDENCE))
    return {"eta": eta, "eta_lower": eta / factor, "eta_upper": eta * factor, "overstates_risk": flag}


def _clustering(block: Block, values: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Return the factor by which clustering inflates the variance of the mean of each cell's first `top` values.

    `values` must be in the order of `block.ranks.joint`. The factor is 1 for data that are sorted by value.
    """
    runs, inside, blocks = RaggedLayout(top), np.arange(values.shape[1]) < top[:, None], block_count(block.sizes)
    values, rows = values[inside], block.ranks.joint.rows[:, : values.shape[1]][inside]
    deviations = values - (runs.sums(values) / top).repeat(top)
    places = rows * blocks.repeat(top) // block.sizes.repeat(top)
    sums, counts = (runs.histograms(places, blocks.max(), weights) for weights in (deviations, None))
    # If a few blocks hold most values, their variance is biased low and noisy. Student's t² is about z²(1 + 2.4/df).
    df = np.maximum(top**2 / (counts * counts).sum(axis=1) - 1, 1)
    factor = (sums * sums).cumsum(axis=1)[:, -1] / runs.sums(deviations * deviations)
    factor *= (1 + 1 / df) * (1 + 2.4 / df)
    is_sorted = [any(member.is_sorted for member in sample.members) for sample in block.samples]
    return np.where(is_sorted, 1, np.fmax(factor, 1))


def _extreme_value_eta(level: np.ndarray, chi: np.ndarray) -> np.ndarray:
    """Return the limit of Hill's η, to second order, for the extreme-value copula with this χ at this level."""
    neither = np.maximum(1 - 2 * level + chi * level, (1 - level) ** 2)
    extremal = np.log(neither) / np.log1p(-level)
    return np.asarray(1 - extremal * (extremal - 1) * level / (4 * chi))


@computes(
    needs_level=True,
    tail_index=Variable(
        "Hill's alpha of the radius before ranking; it mostly reflects the level, so prefer tail_shape"
    ),
)
def hill_index(block: Block, n_exceedances: np.ndarray) -> Arrays:
    """Estimate the tail index α by Hill's estimator, from the `n_exceedances` largest radii of the unranked data."""
    runs, largest = RaggedLayout(np.nan_to_num(n_exceedances) + 1), []
    for sample, count in zip(block.samples, runs.counts.tolist(), strict=True):
        # With rank margins only the chosen tail counts as extreme, so values of the other sign count as 0.
        is_ranked = block.settings.margins == "rank"
        sizes = [np.maximum(member.values, 0) if is_ranked else abs(member.values) for member in sample.members]
        radii = norm_of_sizes(sizes, block.settings.norm)
        radii.partition(len(radii) - count)
        largest.append(radii[-count:])
    radii = np.concatenate(largest)
    excess = runs.sums(np.log(radii / radii[runs.edges[:-1]].take(runs.cells))) / n_exceedances
    return {"tail_index": np.where((excess > 0) & (excess < np.inf), 1 / excess, np.nan)}
