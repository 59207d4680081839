"""Fit a generalised Pareto distribution (GPD) to one member's largest values."""

import math

import numpy as np

from tailpipe.estimates.time_blocks import Z95, block_sums, shuffle_if_sorted, variance_of_total
from tailpipe.kernels.estimates.pareto import fit_pareto
from tailpipe.method.block import Block
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.variables import Arrays, Variable, computes

# These were chosen by judgement, on the tuning cases of benchmarks/chances/cases.py.
_TAIL_FRACTION = 0.1  # the top fraction of the observations to which the GPD is fitted
_FEWEST_FITTED = 20
_FEWEST_RANKED = 25  # the GPD replaces the ranks for values that fewer observations reach
_MIN_VARIANCE_SHAPE = -0.1  # below this shape the asymptotic variance is too small for a few hundred values
_BAND_QUANTILES = np.array([0.05, 0.98])  # asymmetric, as most tails are heavier than their top 10% suggests
_THETAS, _FINE_THETAS = np.arange(-6.1, 20, 0.25), np.arange(-6.125, 20, 0.05)


@computes(
    tail_shape=Variable(
        "generalised Pareto shape of the member's top 10%: above 0 is heavy, below 0 bounded", ("member",)
    ),
    tail_shape_lower=Variable("lower end of the 95% interval of tail_shape", ("member",)),
    tail_shape_upper=Variable("upper end of the 95% interval of tail_shape", ("member",)),
)
def tail_shapes(block: Block) -> Arrays:
    """Return the GPD shape of each member's tail, with its 95% interval."""
    shapes = np.array([[_shape_of(member) for member in shuffle_if_sorted(sample.members)] for sample in block.samples])
    return {"tail_shape": shapes[..., 0], "tail_shape_lower": shapes[..., 1], "tail_shape_upper": shapes[..., 2]}


@computes(
    needs_level=True, threshold_value=Variable("value at which the member alone passes the threshold", ("member",))
)
def threshold_values(block: Block, threshold: np.ndarray) -> Arrays:
    """Return the value, in the data's units, at which each member alone would reach the threshold radius."""
    signs = np.array([-1.0 if tail == "lower" else 1.0 for tail in block.settings.tails(block.members)])
    if block.settings.margins == "none":
        return {"threshold_value": signs * threshold[:, None]}
    depths = np.nan_to_num(0.5 - block.sizes * np.expm1(-1 / threshold), nan=1).tolist()  # undoes the Fréchet transform
    values = [
        [tail_of(member).value_at_depth(depth) for member in sample.members]
        for sample, depth in zip(block.samples, depths, strict=True)
    ]
    return {"threshold_value": signs * values}


@once_per_member
def tail_of(member: Member) -> "ParetoTail":
    """Return the GPD fitted to a member's tail."""
    return ParetoTail(member.values, member.order)


@once_per_member
def _shape_of(member: Member) -> tuple[float, float, float]:
    return tail_of(member).shape, *tail_of(member).shape_interval()


class ParetoTail:
    """A GPD fitted to the upper tail of `values`. `order` lists the observations from the largest down.

    `scale` and `shape` are NaN if ties leave fewer than ten values above the GPD's `threshold`.
    """

    def __init__(self, values: np.ndarray, order: np.ndarray) -> None:
        self._values, self._order, self._size = values, order, len(values)
        top = values[order[: min(max(int(_TAIL_FRACTION * self._size), _FEWEST_FITTED), self._size - 1) + 1]]
        self.threshold = float(top[-1])
        self._excesses = top[top > self.threshold] - self.threshold
        self.count, self.scale, self.shape = len(self._excesses), math.nan, math.nan
        if self.count >= 10:
            self.scale, self.shape = fit_pareto(self._excesses)
        # Beyond this value, probabilities come from the GPD and not from the ranks.
        self.edge = float(top[0 if math.isnan(self.shape) else min(_FEWEST_RANKED, self.count) - 1])

    def predictive_probabilities(self, values: np.ndarray) -> np.ndarray:
        """Return the posterior predictive probability that a new observation is at least each value.

        A plug-in estimate ignores the error of the fit, and rare values would occur up to twice as often as it
        predicts.
        """
        ascending = self._values[self._order[::-1]]
        probabilities = (self._size + 0.5 - np.searchsorted(ascending, values)) / (self._size + 1)
        if not math.isnan(self.shape) and (far := values > self.edge).any():
            log_weights, survival = self._posterior(_THETAS, values[far] - self.threshold)
            probabilities[far] = self.count / (self._size + 1) * np.average(survival, 0, np.exp(log_weights))
        return np.asarray(probabilities)

    def log_survival(self, values: np.ndarray, clustering: float, unbounded: bool) -> np.ndarray:
        """Return log P(X > value | X > edge) in three rows: the estimate, and the two ends of its 90% band.

        The estimate averages the square root of the survival function over the posterior, because the plain posterior
        mean would be too high in most samples.
        """
        thetas = _FINE_THETAS[(_FINE_THETAS > 0) | (not unbounded)]
        excesses = np.append(self.edge, values) - self.threshold
        log_weights, survival = self._posterior(thetas, excesses)
        below = np.exp(log_weights / clustering).cumsum()
        ends = survival[below.searchsorted(_BAND_QUANTILES * below[-1])]
        logs = np.log(np.maximum(np.vstack([(np.exp(log_weights) @ np.sqrt(survival)) ** 2, ends]), 1e-300))
        return np.asarray(logs[:, 1:] - logs[:, :1])

    def _posterior(self, thetas: np.ndarray, excesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log posterior weight of each θ, and the survival probabilities of these excesses given each θ.

        The priors on ξ and log σ are flat. θ = log(1 + r·x), where r = ξ / σ and x is the largest excess. Given r,
        log(1 + r·excess) / r is exponential, so its scale integrates out and only r needs a grid.
        """
        ratios = np.expm1(thetas) / self._excesses[0]
        logs = np.log1p(np.outer(ratios, self._excesses)).sum(axis=1)
        totals, stretched = logs / ratios, np.outer(ratios, excesses)
        log_weights = thetas - logs - (self.count - 1) * np.log(totals)
        exponential = np.log1p(np.maximum(stretched, -1 + 1e-15)) / ratios[:, None]
        survival = np.where(stretched > -1, (1 + exponential / totals[:, None]) ** (1.0 - self.count), 0)
        return log_weights - log_weights.max(), survival

    def value_at_depth(self, depth: float) -> float:
        """Return the value at a rank counted from the largest, which is 1. Ranks under 1 lie beyond the data."""
        if depth >= 1:
            above = min(int(depth), self._size - 1)
            larger, smaller = self._values.item(self._order.item(above - 1)), self._values.item(self._order.item(above))
            return float(larger + (smaller - larger) * min(depth - above, 1))
        largest = self._values[self._order[0]]
        scale_there = self.scale + self.shape * (largest - self.threshold)
        return float(largest + scale_there * math.expm1(-self.shape * math.log(2 * depth - 1)) / self.shape)

    def shape_interval(self) -> tuple[float, float]:
        """Return a 95% interval of the shape, which allows for the clustering of extremes in time."""
        if math.isnan(self.shape):
            return math.nan, math.nan
        shape, base, scaled = self.shape, 1 + max(self.shape, _MIN_VARIANCE_SHAPE), self._excesses / self.scale
        term = (1 + shape) * scaled / (1 + shape * scaled)
        # Each excess's influence on the estimated shape, from Smith's (1987) covariance of the log scale and the shape.
        influences = base / self.count * (1 - term + base / shape * (np.log1p(shape * scaled) / shape - term))
        # Sums over blocks of time capture clustering, but a variance below that under independence is only noise.
        variance = max(
            variance_of_total(block_sums(self._order[: self.count], self._size, influences)), base**2 / self.count
        )
        width = Z95 * math.sqrt(variance) / base  # log(1 + shape) stabilises the variance
        return shape + base * math.expm1(-width), shape + base * math.expm1(width)
