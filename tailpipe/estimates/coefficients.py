"""One-number summaries of a tail: χ with its interval, η, and the Hill index."""

import math
from itertools import combinations

import numpy as np

from tailpipe.estimates.blocks import block_count
from tailpipe.kernels.estimates.bootstrap import count_copies, joint_count_spread
from tailpipe.kernels.lanes import LANES
from tailpipe.method.sample import Sample, count_at, count_at_level, norm
from tailpipe.settings.method import PathSettings

_RESAMPLES = 16 * LANES
_SPARE_DRAWS = 32
_Z95 = 1.959964
_FEWEST_FOR_ETA = 25
_NEAR_INDEPENDENCE = 0.75  # an η nearer to ½ than to 1


class JointTail:
    """The coefficients of a pair that depend on its ranks alone."""

    def __init__(self, sample: Sample, deepest: float) -> None:
        self._sample = sample
        depths = sample.depths.max(axis=0)
        kept = min(max(count_at_level(deepest, sample.size), _FEWEST_FOR_ETA) + 1, sample.size)
        depths.partition(kept - 1)
        self._depths, blocks = np.sort(depths[:kept]), block_count(sample.size)
        self._copies = np.zeros((_RESAMPLES // LANES, blocks, LANES), np.uint32)
        bits = np.random.PCG64(sample.key).random_raw(blocks * _RESAMPLES // 2 + _SPARE_DRAWS)
        count_copies(bits.view(np.uint32), self._copies)

    def chi(self, levels: np.ndarray | float) -> np.ndarray:
        """Return χ at each level q: the share of one member's ⌊nq⌋ largest values that are also among the other's."""
        top = count_at(levels, self._sample.size)
        joint = np.minimum(self._depths.searchsorted(top, side="right"), top)  # ties can give more
        return np.asarray(joint / np.where(top > 0, top, np.nan))

    def chi_with_error(self, level: float) -> tuple[float, float, float, float]:
        """Return χ, its block-bootstrap standard error, and the ends of its 95% interval.

        The interval is Wilson's, for as many independent trials as that error amounts to. Unlike
        the resamples' percentiles it stays honest when there are few joint exceedances, or none.
        """
        top, (first, second) = count_at_level(level, self._sample.size), self._sample.members
        if not top:
            return (math.nan,) * 4
        chi = min(int(self._depths.searchsorted(top, side="right")), top) / top
        se = joint_count_spread(self._copies, first.order, second.order, top) / top
        pull = _Z95**2 * (se**2 / (chi * (1 - chi)) if se and 0 < chi < 1 else 1 / top)
        centre, half = chi + pull / 2, math.sqrt(pull * chi * (1 - chi) + pull**2 / 4)
        lower, upper = (centre - half) / (1 + pull), (centre + half) / (1 + pull)
        return chi, se, lower if chi > 0 else 0.0, upper if chi < 1 else 1.0  # exact, whatever the rounding

    def eta(self, level: float) -> tuple[float, float]:
        """Return Ledford and Tawn's η, by Hill's estimator on the joint exceedances, and 1 if the dependence fades.

        At a finite level η is below 1 under asymptotic dependence too, so a test of η = 1 would flag
        nearly every pair. The one-sided 5% test is against the η of the copula that extrapolation uses.
        """
        size, depths = self._sample.size, self._depths
        joint = int(depths.searchsorted(count_at_level(level, size), side="right"))
        top = min(max(joint, _FEWEST_FOR_ETA), len(depths) - 1)
        eta, chi = float(np.log(depths[top] / depths[:top]).sum()) / top, top / float(depths[top])
        if not eta:  # all are tied
            return math.nan, math.nan
        # The variance under η = 1 is Draisma, Drees, Ferreira and de Haan's, bounded from above.
        se = math.sqrt(max(1 - chi, 0) / top)
        fading = chi < 0.9 and eta + 1.645 * se < _extreme_value_eta(depths[top] / (size + 1), chi)
        return eta, float(fading or eta < _NEAR_INDEPENDENCE)


def _extreme_value_eta(level: float, chi: float) -> float:
    """Return the limit of Hill's η, to second order, for the extreme-value copula with this χ at this level."""
    neither = max(1 - 2 * level + chi * level, (1 - level) ** 2)
    extremal = math.log(neither) / math.log1p(-level)
    return 1 - extremal * (extremal - 1) * level / (4 * chi)


def pairwise_chi(sample: Sample, level: float) -> np.ndarray:
    """Return the (member, member) matrix of χ at a level."""
    top = count_at_level(level, sample.size)
    extreme, chi = sample.depths <= top, np.eye(len(sample.depths))
    for first, second in combinations(range(len(chi)), 2):
        joint = min(int(np.count_nonzero(extreme[first] & extreme[second])), top)
        chi[first, second] = chi[second, first] = joint / (top or math.nan)
    return chi


def tail_index(sample: Sample, top: int, settings: PathSettings) -> float:
    """Estimate α by Hill's method from the `top` largest radii of the observations before ranking."""
    # Under ranks only the chosen tail is extreme, so a move the other way adds nothing.
    values = np.maximum(sample.values, 0) if settings.margins == "rank" else sample.values
    largest = np.partition(norm(values, settings.norm), sample.size - top - 1)[-top - 1 :]
    excess = np.log(largest[1:] / largest[0]).sum() / top if largest[0] > 0 else 0
    return float(1 / excess) if excess > 0 else math.nan
