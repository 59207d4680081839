"""One-number summaries of a tail: χ with its interval, η, and the Hill index."""

import math

import numpy as np

from tailpipe.kernels.bootstrap import joint_counts
from tailpipe.kernels.lanes import LANES
from tailpipe.method.sample import Sample, count_at, norm
from tailpipe.settings.method import PathSettings

_RESAMPLES = 16 * LANES
_MOST_BLOCKS = 200
_Z95 = 1.959964


class JointTail:
    """The coefficients of a pair that depend on its ranks alone."""

    def __init__(self, sample: Sample, deepest: float) -> None:
        self._sample = sample
        depths = sample.depths.max(axis=0)
        kept = min(int(count_at(deepest, sample.size)) + 1, sample.size)
        self._depths = np.sort(np.partition(depths, kept - 1)[:kept])
        # Blocks of about √n keep a spell of high volatility together.
        self._blocks = min(round(math.sqrt(sample.size)), _MOST_BLOCKS)
        drawn = np.random.default_rng(sample.key).integers(self._blocks, size=(self._blocks, _RESAMPLES))
        copies = np.bincount((drawn * _RESAMPLES + np.arange(_RESAMPLES)).ravel(), minlength=drawn.size)
        self._copies = np.ascontiguousarray(copies.reshape(self._blocks, -1, LANES).swapaxes(0, 1), np.uint32)

    def chi(self, levels: np.ndarray | float) -> np.ndarray:
        """The share of one member's ⌊nq⌋ largest observations that are also among the other's."""
        top = count_at(levels, self._sample.size)
        return np.asarray(np.searchsorted(self._depths, top, side="right") / np.where(top > 0, top, np.nan))

    def chi_with_error(self, level: float) -> tuple[float, float, float, float]:
        """χ, its block-bootstrap standard error, and the ends of its 95% interval.

        The interval is Wilson's, for as many independent trials as that error amounts to. Unlike
        the resamples' percentiles it stays honest when there are few joint exceedances, or none.
        """
        size, chi = self._sample.size, float(self.chi(level))
        top = int(count_at(level, size))
        if not top:
            return (math.nan,) * 4
        orders = self._sample.orders[:, : min(size, 2 * top + 50)]
        place_in_second = np.full(size, -1)
        place_in_second[orders[1]] = np.arange(orders.shape[1])
        partners = place_in_second[orders[0]]
        in_both = np.flatnonzero(partners >= 0)
        counts = np.empty((_RESAMPLES // LANES, LANES), np.uint32)
        places = np.stack([in_both, partners[in_both]])
        joint_counts(self._copies, orders * self._blocks // size, places, top, counts)
        se = float(counts.std(ddof=1)) / top
        pull = _Z95**2 * (se**2 / (chi * (1 - chi)) if se and 0 < chi < 1 else 1 / top)
        centre, half = chi + pull / 2, math.sqrt(pull * chi * (1 - chi) + pull**2 / 4)
        return chi, se, max((centre - half) / (1 + pull), 0.0), min((centre + half) / (1 + pull), 1.0)

    def eta(self, level: float) -> tuple[float, bool]:
        """Ledford and Tawn's η by Hill's estimator, and whether a one-sided 5% test rejects η = 1."""
        top = min(int(count_at(level, self._sample.size)), len(self._depths) - 1)
        eta = float(np.log(self._depths[top] / self._depths[:top]).mean())
        # The variance under η = 1 is Draisma, Drees, Ferreira and de Haan's, bounded from above.
        se = math.sqrt(max(1 - top / self._depths[top], 0) / top)
        return eta, eta + 1.645 * se < 1 and top < 0.9 * self._depths[top]


def tail_index(sample: Sample, top: int, settings: PathSettings) -> float:
    """Hill's estimate of α from the `top` largest radii of the observations before ranking."""
    # Under ranks only the chosen tail is extreme, so a move the other way adds nothing.
    values = np.maximum(sample.values, 0) if settings.margins == "rank" else sample.values
    largest = np.partition(norm(values, settings.norm), sample.size - top - 1)[-top - 1 :]
    excess = np.log(largest[1:] / largest[0]).mean() if largest[0] > 0 else 0
    return float(1 / excess) if excess > 0 else math.nan
