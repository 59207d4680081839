"""One-number summaries of a tail: χ and η with their intervals, and the Hill index."""

from itertools import combinations

import numpy as np

from tailpipe.estimates.time_blocks import block_count
from tailpipe.kernels.estimates.bootstrap import count_copies, joint_count_std
from tailpipe.kernels.lanes import LANES
from tailpipe.method.block import Block, Ranks, Runs
from tailpipe.method.sample import count_at, level_grid, norm_of_sizes
from tailpipe.method.variables import Arrays, Variable, computes

_RESAMPLES = 16 * LANES
_SPARE_DRAWS = 32
_Z95 = 1.959964
# These are judgements. benchmarks/study/coefficients.py measures how often the flag is then right.
_FEWEST_FOR_ETA = 25
_NEAR_INDEPENDENCE = 0.75  # an η nearer to ½ than to 1


def _chi(ranks: Ranks, levels: np.ndarray | float) -> np.ndarray:
    """Return χ by pair and level q: the share of one member's ⌊nq⌋ largest values that are also among the other's."""
    tops, joint = ranks.joint_counts(levels)
    return np.asarray(np.minimum(joint, tops) / tops)  # ties can give more


@computes(
    chi_by_level=Variable("empirical chi at each level", ("quantile",)),
    chi_pairwise=Variable("empirical chi of each two members at the common level", ("member", "other_member")),
)
def plain_chi(block: Block) -> Arrays:
    """Return χ of each two members at the common level, and for a pair χ at every level."""
    matrices = np.ones((len(block.samples), block.members, block.members))
    for first, second in combinations(range(block.members), 2):
        chi = _chi(block.ranks.of_members(first, second), block.settings.chi_level)[:, 0]
        matrices[:, first, second] = matrices[:, second, first] = chi
    of_pair = {"chi_by_level": _chi(block.ranks, level_grid(block.settings.levels))} if block.members == 2 else {}
    return {"chi_pairwise": matrices} | of_pair


@computes(
    chi=Variable("empirical chi at the selected level"),
    chi_lower=Variable("lower end of the 95% block-bootstrap interval of chi"),
    chi_upper=Variable("upper end of the 95% block-bootstrap interval of chi"),
    chi_common=Variable("empirical chi at the common level, chi_level"),
    chi_common_se=Variable("block-bootstrap standard error of chi_common"),
    chi_common_lower=Variable("lower end of the 95% block-bootstrap interval of chi_common"),
    chi_common_upper=Variable("upper end of the 95% block-bootstrap interval of chi_common"),
)
def chi_with_errors(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return a pair's χ at the selected and the common level, with 95% intervals from a block bootstrap.

    An interval is Wilson's, for as many independent trials as the bootstrap's error amounts to. Unlike
    the resamples' percentiles it stays honest when there are few joint exceedances, or none.
    """
    if block.members != 2:
        return {}
    levels = np.column_stack([np.nan_to_num(selected_quantile), np.full(len(block.sizes), block.settings.chi_level)])
    chi, tops, se = _chi(block.ranks, levels), count_at(levels, block.sizes[:, None]), np.zeros(levels.shape)
    work = np.zeros((5, block.sizes.max()), np.uint32)
    for cell, (sample, blocks) in enumerate(zip(block.samples, block_count(block.sizes).tolist(), strict=True)):
        copies = np.zeros((_RESAMPLES // LANES, blocks, LANES), np.uint16)
        bits = np.random.PCG64(sample.key).random_raw(blocks * _RESAMPLES // 2 + _SPARE_DRAWS)
        count_copies(bits.view(np.uint32), copies)
        orders = [member.order for member in sample.members]
        se[cell] = [top and joint_count_std(copies, *orders, top, work) for top in tops[cell].tolist()]
    se /= tops
    pull = _Z95**2 * np.where((se > 0) & (chi > 0) & (chi < 1), se**2 / (chi * (1 - chi)), 1 / tops)
    centre, half = chi + pull / 2, np.sqrt(pull * chi * (1 - chi) + pull**2 / 4)
    # The ends are exact at 0 and 1, whatever the rounding.
    lower, upper = (
        np.where(chi == 0, 0, (centre - half) / (1 + pull)),
        np.where(chi == 1, 1, (centre + half) / (1 + pull)),
    )
    found = {"chi_common_se": se[:, 1]}
    for column, name in enumerate(["chi", "chi_common"]):
        found |= {name: chi[:, column], f"{name}_lower": lower[:, column], f"{name}_upper": upper[:, column]}
    return found


@computes(
    needs_level=True,
    eta=Variable("coefficient of tail dependence; below 1 under asymptotic independence"),
    eta_lower=Variable("lower end of the 95% interval of eta at the selected level"),
    eta_upper=Variable("upper end of the 95% interval of eta at the selected level"),
    overstates_risk=Variable("1 where eta shows that dependence fades"),
)
def tail_dependence(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return a pair's η (Ledford and Tawn, 1996) by Hill's estimator, its 95% interval, and 1 if its dependence fades.

    At a finite level η is below 1 under asymptotic dependence too, so a test of η = 1 would flag
    nearly every pair. The one-sided 5% test is against the η of the copula that extrapolation uses.
    """
    if block.members != 2:
        return {}
    sizes, cells, settings = block.sizes, np.arange(len(block.sizes)), block.settings
    joint = block.ranks.joint_counts(np.nan_to_num(selected_quantile)[:, None])[1][:, 0]
    most = np.minimum(count_at(max(settings.levels[1], settings.chi_level), sizes), sizes - 1)
    top = np.maximum(np.minimum(joint, most), _FEWEST_FOR_ETA)
    depths = block.ranks.joint.deepest[:, : top.max() + 1].astype(np.float64)
    edge = np.where(depths[cells, top] > depths[:, 0], depths[cells, top], np.nan)  # or else all are tied
    logs = np.log(depths)
    eta, chi = np.log(edge) - logs.cumsum(axis=1)[cells, top - 1] / top, top / edge
    # The variance under η = 1 is Draisma, Drees, Ferreira and de Haan's, bounded from above.
    se = np.sqrt(np.maximum(1 - chi, 0) / top)
    fading = (chi < 0.9) & (eta + 1.645 * se < _extreme_value_eta(edge / (sizes + 1), chi))
    # On the log scale that error holds for any η. A χ of 1 is taken as one row less, or the interval would be a point.
    reach = np.exp(_Z95 * np.sqrt(np.maximum(1 - chi, 1 / top) / top * _clustering(block, logs, top)))
    flag = np.where(np.isnan(eta), np.nan, fading | (eta < _NEAR_INDEPENDENCE))
    return {"eta": eta, "eta_lower": eta / reach, "eta_upper": eta * reach, "overstates_risk": flag}


def _clustering(block: Block, values: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Return the factor by which clustering raises the variance of the mean of each cell's first `top` values.

    The values come in the joint order of the rows. Rows that are sorted by size have no clusters.
    """
    runs, inside, blocks = Runs(top), np.arange(values.shape[1]) < top[:, None], block_count(block.sizes)
    values, rows = values[inside], block.ranks.joint.rows[:, : values.shape[1]][inside]
    deviations = values - (runs.sums(values) / top).repeat(top)
    places = rows * blocks.repeat(top) // block.sizes.repeat(top)
    sums, counts = (runs.histograms(places, blocks.max(), weights) for weights in (deviations, None))
    # Where a few blocks hold most rows, their spread is biased low and uncertain. Student's t² is about z²(1 + 2.4/df).
    freedom = np.maximum(top**2 / (counts * counts).sum(axis=1) - 1, 1)
    factor = (sums * sums).cumsum(axis=1)[:, -1] / runs.sums(deviations * deviations)
    factor *= (1 + 1 / freedom) * (1 + 2.4 / freedom)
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
    """Estimate α by Hill's method, from as many of the largest radii before ranking as there are exceedances."""
    runs, largest = Runs(np.nan_to_num(n_exceedances) + 1), []
    for sample, count in zip(block.samples, runs.counts.tolist(), strict=True):
        # Under ranks only the chosen tail is extreme, so a move the other way adds nothing.
        is_ranked = block.settings.margins == "rank"
        sizes = [np.maximum(member.values, 0) if is_ranked else abs(member.values) for member in sample.members]
        radii = norm_of_sizes(sizes, block.settings.norm)
        radii.partition(len(radii) - count)
        largest.append(radii[-count:])
    radii = np.concatenate(largest)
    excess = runs.sums(np.log(radii / radii[runs.edges[:-1]].take(runs.cells))) / n_exceedances
    return {"tail_index": np.where((excess > 0) & (excess < np.inf), 1 / excess, np.nan)}
