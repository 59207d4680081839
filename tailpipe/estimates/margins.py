"""One member's own tail: its ranks inside the data, and a generalised Pareto law near and beyond their edge."""

import math

import numpy as np

from tailpipe.estimates.blocks import block_sums, unsorted, variance_of_total
from tailpipe.kernels.estimates.pareto import fit_pareto
from tailpipe.method.block import Block
from tailpipe.method.members import Member, once_per_member
from tailpipe.method.variables import Arrays, Variable, computes

# These are judgements, made on the tuning cases of benchmarks/chances/cases.py.
TAIL_SHARE = 0.1  # of the observations, to which the law is fitted
_FEWEST_FITTED = 20
_FEWEST_RANKED = 25  # a value that fewer observations pass is judged by the law
_LIGHTEST = -0.1  # below this shape the large-sample variance is too small for a few hundred values
_SHAPE_DRIFT = 0.07  # most tails grow heavier further out than their top 10% shows; intervals allow for this much
_RATIOS = np.expm1(np.arange(-6.1, 20, 0.25))  # shape / scale, times the largest excess
_Z90, _Z95 = 1.644854, 1.959964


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
        [margin_of(member).value_at_depth(depth) for member in sample.members]
        for sample, depth in zip(block.samples, depths, strict=True)
    ]
    return {"threshold_value": signs * values}


@once_per_member
def margin_of(member: Member) -> "Margin":
    """Return a member's own tail."""
    return Margin(member.values, member.order)


@once_per_member
def _shape_of(member: Member) -> tuple[float, float, float]:
    return margin_of(member).shape, *margin_of(member).shape_interval()


class Margin:
    """The upper tail of one member. `order` lists its observations from the largest down.

    `scale` and `shape` are NaN if ties leave under ten values above the law's `threshold`.
    """

    def __init__(self, values: np.ndarray, order: np.ndarray) -> None:
        self._values, self._order, self._size = values, order, len(values)
        top = values[order[: min(max(int(TAIL_SHARE * self._size), _FEWEST_FITTED), self._size - 1) + 1]]
        self.threshold = float(top[-1])
        self._excesses = top[top > self.threshold] - self.threshold
        self.scale = self.shape = math.nan
        if len(self._excesses) >= 10:
            self.scale, self.shape = fit_pareto(self._excesses)
        self._ranked = max(min(_FEWEST_RANKED, len(self._excesses)), 1)
        self._edge = float(top[self._ranked - 1])  # the law takes over beyond this value

    @property
    def end(self) -> float:
        """The largest possible value under the fitted law."""
        return self.threshold - self.scale / self.shape if self.shape < 0 else math.inf

    def chance(self, value: float) -> float:
        """Return the chance of this value or a larger one."""
        if value <= self._edge:
            return int(np.count_nonzero(self._values >= value)) / self._size
        return self._ranked / self._size * math.exp(self._log_fall(value, self.scale, self.shape))

    def predictive_chances(self, values: np.ndarray) -> np.ndarray:
        """Return the chance that a new observation is at least each value, allowing for the error of the fit.

        With the fitted law taken as exact, rare values would come up to twice as often as it says.
        """
        ascending = self._values[self._order[::-1]]
        chances = (self._size + 0.5 - np.searchsorted(ascending, values)) / (self._size + 1)
        if not math.isnan(self.shape) and (far := values > self._edge).any():
            chances[far] = len(self._excesses) / (self._size + 1) * self._predictive_fall(values[far] - self.threshold)
        return np.asarray(chances)

    def _predictive_fall(self, excesses: np.ndarray) -> np.ndarray:
        """Return the posterior mean chance of these excesses, under flat priors on the shape and the log scale.

        Given r = shape / scale, log(1 + r·excess) / r is exponential, so only r needs a grid.
        """
        count, ratios = len(self._excesses), _RATIOS / self._excesses[0]
        logs = np.log1p(np.outer(ratios, self._excesses)).sum(axis=1)
        totals = logs / ratios
        log_weights = np.log1p(_RATIOS) - logs - (count - 1) * np.log(totals)
        weights = np.exp(log_weights - log_weights.max())
        stretched = np.outer(ratios, excesses)
        exponential = np.log1p(np.maximum(stretched, -1 + 1e-15)) / ratios[:, None]
        falls = np.where(stretched > -1, (1 + exponential / totals[:, None]) ** (1.0 - count), 0)
        return np.asarray(weights @ falls / weights.sum())

    def value_at_depth(self, depth: float) -> float:
        """Return the value at a rank counted from the largest, which is 1. Ranks under 1 lie beyond the data."""
        if depth >= 1:
            above = min(int(depth), self._size - 1)
            larger, smaller = self._values[self._order[above - 1 : above + 1]]
            return float(larger + (smaller - larger) * min(depth - above, 1))
        largest = self._values[self._order[0]]
        scale_there = self.scale + self.shape * (largest - self.threshold)
        return float(largest + scale_there * math.expm1(-self.shape * math.log(2 * depth - 1)) / self.shape)

    def shape_interval(self) -> tuple[float, float]:
        """Return a 95% interval of the shape, which allows for clustering."""
        if math.isnan(self.shape):
            return math.nan, math.nan
        # On the scale of log(1 + shape) the error hardly depends on the shape.
        base = 1 + max(self.shape, _LIGHTEST)
        width = _Z95 * math.sqrt(self._parameter_errors(np.array([0.0, 1.0]))[1]) / base
        return self.shape + base * math.expm1(-width), self.shape + base * math.expm1(width)

    def chance_errors(self, value: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's part in the error of the log chance of a value, downwards and upwards.

        The two differ beyond the data, where a lighter tail lowers the chance more than a heavier one raises it.
        """
        rows = np.flatnonzero(self._values >= min(value, self._edge))
        of_count = block_sums(rows, self._size) / len(rows)
        if value <= self._edge:
            return of_count, of_count

        def change(step: np.ndarray) -> float:
            moved = self._log_fall(value, self.scale * math.exp(step[0]), self.shape + step[1])
            return moved - self._log_fall(value, self.scale, self.shape)

        gradient = np.array([change(step) for step in 1e-6 * np.eye(2)]) / 1e-6
        of_law, variance = self._parameter_errors(gradient)
        reach = _Z90 * math.sqrt(variance)
        towards = self._covariance() @ gradient
        if not gradient @ towards > 0:  # the value is the edge, to rounding
            return of_count, of_count
        down, up = (min(abs(change(side * reach * towards / (gradient @ towards))) / reach, 10) for side in (-1, 1))
        up *= math.hypot(1, _Z90 * _SHAPE_DRIFT * gradient[1] / reach)
        return of_count + down * of_law, of_count + up * of_law

    def _log_fall(self, value: float, scale: float, shape: float) -> float:
        """Return the log of the chance of passing a value, given that the edge is passed."""
        scale_there = scale + shape * (self._edge - self.threshold)
        if scale_there <= 0 or shape * (value - self._edge) <= -scale_there:
            return -math.inf
        return -math.log1p(shape * (value - self._edge) / scale_there) / shape

    def _covariance(self) -> np.ndarray:
        """Return the covariance of the log scale and the shape, for independent observations (Smith, 1987)."""
        base = 1 + max(self.shape, _LIGHTEST)
        return base * np.array([[2, -1], [-1, base]]) / len(self._excesses)

    def _parameter_errors(self, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Return each block's part in an error with this gradient in the log scale and the shape, and its variance."""
        shape, scaled = self.shape, self._excesses / self.scale
        pull = (1 + shape) * scaled / (1 + shape * scaled)
        towards = self._covariance() @ gradient
        errors = towards[0] * (pull - 1) + towards[1] / shape * (np.log1p(shape * scaled) / shape - pull)
        sums = block_sums(self._order[: len(scaled)], self._size, errors)
        variance, if_independent = variance_of_total(sums), float(gradient @ towards)
        # Blocks can show clustering, but a variance under that of independent observations is chance.
        scale = max(if_independent / variance, 1) if variance > 0 else 1
        return sums * math.sqrt(scale), variance * scale
