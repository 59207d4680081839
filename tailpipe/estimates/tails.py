"""One member's own tail: a generalised Pareto law, fitted to its largest values."""

import math

import numpy as np

from tailpipe.estimates.time_blocks import block_sums, unsorted, variance_of_total
from tailpipe.kernels.estimates.pareto import fit_pareto
from tailpipe.method.block import Block
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.variables import Arrays, Variable, computes

# These are judgements, made on the tuning cases of benchmarks/chances/cases.py.
TAIL_SHARE = 0.1  # of the observations, to which the law is fitted
_FEWEST_FITTED = 20
_FEWEST_RANKED = 25  # a value that fewer observations pass is judged by the law
_LIGHTEST = -0.1  # below this shape the large-sample variance is too small for a few hundred values
_LIKELY_FITS = np.array([0.05, 0.98])  # most tails grow heavier further out than their top 10% shows
_PLACES, _FINE_PLACES = np.arange(-6.1, 20, 0.25), np.arange(-6.125, 20, 0.05)
_Z95 = 1.959964


@computes(
    tail_shape=Variable(
        "generalised Pareto shape of the member's top 10%: above 0 is heavy, below 0 bounded", ("member",)
    ),
    tail_shape_lower=Variable("lower end of the 95% interval of tail_shape", ("member",)),
    tail_shape_upper=Variable("upper end of the 95% interval of tail_shape", ("member",)),
)
def tail_shapes(block: Block) -> Arrays:
    """Return the shape of each member's own tail, with its interval."""
    shapes = np.array([[_shape_of(member) for member in unsorted(sample.members)] for sample in block.samples])
    return {"tail_shape": shapes[..., 0], "tail_shape_lower": shapes[..., 1], "tail_shape_upper": shapes[..., 2]}


@computes(
    needs_level=True, threshold_value=Variable("value at which the member alone passes the threshold", ("member",))
)
def threshold_values(block: Block, threshold: np.ndarray) -> Arrays:
    """Return the value at which each member alone has the threshold's radius, with the sign of the data."""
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
    """Return a member's own tail."""
    return ParetoTail(member.values, member.order)


@once_per_member
def _shape_of(member: Member) -> tuple[float, float, float]:
    return tail_of(member).shape, *tail_of(member).shape_interval()


class ParetoTail:
    """The upper tail of one member. `order` lists its observations from the largest down.

    `scale` and `shape` are NaN if ties leave under ten values above the law's `threshold`.
    """

    def __init__(self, values: np.ndarray, order: np.ndarray) -> None:
        self._values, self._order, self._size = values, order, len(values)
        top = values[order[: min(max(int(TAIL_SHARE * self._size), _FEWEST_FITTED), self._size - 1) + 1]]
        self.threshold = float(top[-1])
        self._excesses = top[top > self.threshold] - self.threshold
        self.count, self.scale, self.shape = len(self._excesses), math.nan, math.nan
        if self.count >= 10:
            self.scale, self.shape = fit_pareto(self._excesses)
        # The law takes over from the ranks beyond this value.
        self.edge = float(top[0 if math.isnan(self.shape) else min(_FEWEST_RANKED, self.count) - 1])

    def predictive_chances(self, values: np.ndarray) -> np.ndarray:
        """Return the chance that a new observation is at least each value, allowing for the error of the fit.

        With the fitted law taken as exact, rare values would come up to twice as often as it says.
        """
        ascending = self._values[self._order[::-1]]
        chances = (self._size + 0.5 - np.searchsorted(ascending, values)) / (self._size + 1)
        if not math.isnan(self.shape) and (far := values > self.edge).any():
            log_weights, falls = self._posterior(_PLACES, values[far] - self.threshold)
            chances[far] = self.count / (self._size + 1) * np.average(falls, 0, np.exp(log_weights))
        return np.asarray(chances)

    def log_falls(self, values: np.ndarray, clustering: float, unbounded: bool) -> np.ndarray:
        """Return the log chance of passing these values once the edge is passed, averaged over the fit's error.

        The roots are averaged, since the plain mean would lie above the truth in most samples. Two more rows
        hold it for a light and a heavy tail, at the ends of the fit's 90% range.
        """
        places = _FINE_PLACES[(_FINE_PLACES > 0) | (not unbounded)]
        excesses = np.append(self.edge, values) - self.threshold
        log_weights, falls = self._posterior(places, excesses)
        below = np.exp(log_weights / clustering).cumsum()
        ends = falls[below.searchsorted(_LIKELY_FITS * below[-1])]
        logs = np.log(np.maximum(np.vstack([(np.exp(log_weights) @ np.sqrt(falls)) ** 2, ends]), 1e-300))
        return np.asarray(logs[:, 1:] - logs[:, :1])

    def _posterior(self, places: np.ndarray, excesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log weight of each place, and its chances of these excesses, under flat priors on ξ and log σ.

        A place is log(1 + r·x), for r = ξ / σ and the largest excess x. Given r, log(1 + r·excess) / r is exponential,
        so only r needs a grid.
        """
        ratios = np.expm1(places) / self._excesses[0]
        logs = np.log1p(np.outer(ratios, self._excesses)).sum(axis=1)
        totals, stretched = logs / ratios, np.outer(ratios, excesses)
        log_weights = places - logs - (self.count - 1) * np.log(totals)
        exponential = np.log1p(np.maximum(stretched, -1 + 1e-15)) / ratios[:, None]
        falls = np.where(stretched > -1, (1 + exponential / totals[:, None]) ** (1.0 - self.count), 0)
        return log_weights - log_weights.max(), falls

    def value_at_depth(self, depth: float) -> float:
        """Return the value at a rank counted from the largest, which is 1. Ranks under 1 lie beyond the data."""
        if depth >= 1:
            above = min(int(depth), self._size - 1)
            larger, smaller = (self._values.item(self._order.item(at)) for at in (above - 1, above))
            return float(larger + (smaller - larger) * min(depth - above, 1))
        largest = self._values[self._order[0]]
        scale_there = self.scale + self.shape * (largest - self.threshold)
        return float(largest + scale_there * math.expm1(-self.shape * math.log(2 * depth - 1)) / self.shape)

    def shape_interval(self) -> tuple[float, float]:
        """Return a 95% interval of the shape, which allows for clustering."""
        if math.isnan(self.shape):
            return math.nan, math.nan
        shape, base, scaled = self.shape, 1 + max(self.shape, _LIGHTEST), self._excesses / self.scale
        pull = (1 + shape) * scaled / (1 + shape * scaled)
        # Each excess's part in the error of the shape, by Smith's (1987) covariance of the log scale and the shape.
        errors = base / self.count * (1 - pull + base / shape * (np.log1p(shape * scaled) / shape - pull))
        # Blocks can show clustering, but a variance under that of independent observations is chance.
        variance = max(
            variance_of_total(block_sums(self._order[: self.count], self._size, errors)), base**2 / self.count
        )
        width = _Z95 * math.sqrt(variance) / base  # on the scale of log(1 + shape) it hardly depends on the shape
        return shape + base * math.expm1(-width), shape + base * math.expm1(width)
