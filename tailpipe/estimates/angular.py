"""Find the exceedances at the selected level, and estimate their angular distribution and Pickands function."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tailpipe.kernels.estimates.angles import find_multipliers
from tailpipe.method.block import Block, RaggedLayout
from tailpipe.method.sample import count_at, norm
from tailpipe.method.variables import Arrays, Variable, computes
from tailpipe.times import NO_TIME

ANGLES = np.linspace(0.0, 1.0, 101)  # the grid on which the angular distribution is evaluated
MARGINAL_QUANTILES = np.array([0.95, 0.99, 0.999, 0.9999])  # the quantiles at which joint probabilities are stored
_STEP = float(ANGLES[1])


@computes(
    needs_level=True,
    threshold=Variable("radius of the smallest exceedance at the selected level"),
    n_exceedances=Variable("exceedances at the selected level"),
)
def find_exceedances(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return each cell's threshold at its selected level, and the number of exceedances."""
    tops = count_at(np.nan_to_num(selected_quantile), block.sizes)
    thresholds = [sample.radii[top - 1] for sample, top in zip(block.samples, tops.tolist(), strict=True)]
    return {"threshold": np.array(thresholds), "n_exceedances": tops}


@computes(
    needs_level=True,
    exceedance_time=Variable("times of the exceedances, largest radius first", ("exceedance",), "int64", NO_TIME),
)
def find_exceedance_times(block: Block, selected_quantile: np.ndarray) -> Arrays:
    """Return the times of each cell's exceedances."""
    tops = count_at(np.nan_to_num(selected_quantile), block.sizes)
    times = np.full((len(tops), tops.max()), NO_TIME)
    for cell, (sample, top) in enumerate(zip(block.samples, tops.tolist(), strict=True)):
        times[cell, :top] = sample.times.take(sample.rows[:top])
    return {"exceedance_time": times}


@computes(
    needs_level=True,
    angular_cdf=Variable("distribution function of the first member's share", ("angle",)),
    angular_density=Variable("density of the first member's share", ("angle",)),
    share=Variable("mean share of each member in the exceedances", ("member",)),
    pickands=Variable("Pickands dependence function", ("angle",)),
    joint_probability=Variable(
        "chance that both members pass their quantile if dependence never fades", ("marginal_quantile",)
    ),
)
def angular_distribution(block: Block, n_exceedances: np.ndarray) -> Arrays:
    """Estimate the angular distribution, and the Pickands function for a pair with rank margins."""
    runs = RaggedLayout(n_exceedances)
    points = np.hstack([sample.points[:, :top] for sample, top in zip(block.samples, runs.counts, strict=True)])
    parts = shares(points, block.settings.norm)
    results = {
        "angular_cdf": distribution(parts[0], runs),
        "angular_density": density(parts[0], runs),
        "share": np.transpose([runs.sums(part) / runs.counts for part in parts]),
    }
    if block.members == 2 and block.settings.margins == "rank":
        results["pickands"] = pickands(points, block.settings.norm, runs)
        results["joint_probability"] = joint_probability(results["pickands"], MARGINAL_QUANTILES, MARGINAL_QUANTILES)
    return results


def shares(points: np.ndarray, p: float) -> np.ndarray:
    """Return each member's share |Zᵢ|ᵖ / Σ|Z|ᵖ of each point. The maximum norm would give 0 or 1, so it uses p = 1."""
    sizes = np.abs(points)
    powers = sizes if p == 1 or np.isinf(p) else (sizes / sizes.max(axis=0)) ** p
    return np.asarray(powers / powers.sum(axis=0))


def distribution(share: np.ndarray, runs: RaggedLayout) -> np.ndarray:
    """Return the empirical distribution function of each cell's shares at ANGLES."""
    nearest = np.rint(share * (len(ANGLES) - 1)).astype(np.int64)
    counts = runs.histograms(nearest + (share > ANGLES.take(nearest)), len(ANGLES))
    return np.asarray(counts.cumsum(axis=1) / runs.counts[:, None])


def density(share: np.ndarray, runs: RaggedLayout) -> np.ndarray:
    """Estimate each cell's angular density by a local linear kernel (Jones, 1993), which corrects boundary bias."""
    bins, estimates = len(ANGLES) - 1, np.full((len(runs.counts), len(ANGLES)), np.nan)
    counts = runs.histograms(np.minimum((share * bins).astype(np.int64), bins - 1), bins).astype(float)
    variances = runs.sums((share - (runs.sums(share) / runs.counts).take(runs.cells)) ** 2) / runs.counts
    bandwidths = (0.9 * np.sqrt(variances) * runs.counts**-0.2).tolist()  # Silverman's rule
    for cell in np.flatnonzero(runs.counts).tolist():
        estimates[cell] = np.einsum("ij,j", _smoother(max(round(bandwidths[cell], 3), _STEP)), counts[cell])
    estimates = np.maximum(estimates, 0)
    return np.asarray(estimates / np.trapezoid(estimates, dx=_STEP)[:, None])


@lru_cache(maxsize=256)
def _smoother(bandwidth: float) -> np.ndarray:
    """Return the (angle, bin) weights that fit a line to the histogram around each angle."""
    offsets = ANGLES[:-1] + _STEP / 2 - ANGLES[:, None]
    kernel = np.exp(-0.5 * (offsets / bandwidth) ** 2)
    s0, s1, s2 = ((kernel * offsets**power).sum(axis=1, keepdims=True) for power in range(3))
    return np.asarray(kernel * (s2 - s1 * offsets) / (s0 * s2 - s1**2))


@np.errstate(divide="ignore", invalid="ignore")
def pickands(points: np.ndarray, p: float, runs: RaggedLayout) -> np.ndarray:
    """Estimate each pair's Pickands function A(w) at ANGLES, from its exceedances on unit Fréchet margins.

    Maximum empirical likelihood weights (Einmahl and Segers, 2009) give the angles mean ½, which
    makes A convex, at least max(w, 1 - w), and 1 at both ends. It is NaN if all angles lie to one side of ½.
    """
    total = points.sum(axis=0)
    # Convert to the L1 norm: another norm over-represents the directions in which it is larger.
    weights, angles = total / norm(points, p), points[0] / total
    offsets, multipliers = weights * (angles - 0.5), np.zeros(len(runs.counts))
    lowest, highest = np.full((2, len(multipliers)), np.nan)
    for extremes, extreme in (lowest, np.minimum), (highest, np.maximum):
        extremes[runs.counts > 0] = extreme.reduceat(offsets, runs.edges[:-1][runs.counts > 0])
    find_multipliers(offsets, runs.edges, np.column_stack([-1 / highest, -1 / lowest]), multipliers)
    weights /= 1 + multipliers.take(runs.cells) * offsets
    # An angle on a point of the grid adds nothing there, so it may fall to either side.
    above = (angles * (len(ANGLES) - 1)).astype(np.int64) + 1
    mass, moment = (runs.histograms(above, len(ANGLES) + 1, w).cumsum(axis=1) for w in (weights, weights * angles))
    dependence = 1 - ANGLES + 2 * (ANGLES * mass[:, :-1] - moment[:, :-1]) / mass[:, -1:]
    balanced = ((lowest < 0) & (highest > 0)) | ((lowest == 0) & (highest == 0))
    return np.where(balanced[:, None], np.clip(dependence, np.maximum(ANGLES, 1 - ANGLES), 1), np.nan)


def joint_probability(dependence: np.ndarray, first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """Return the probability 1 - u - v + C(u, v) that both members exceed their quantiles, `first` and `second`.

    C is the extreme-value copula whose Pickands function is the last axis of `dependence`. In the result, the shape of
    the quantiles replaces that axis.
    """
    x, y = -np.log(first), -np.log(second)
    place = y / (x + y) / _STEP
    below = np.minimum(place.astype(np.int64), len(ANGLES) - 2)
    between = dependence[..., below] + (place - below) * (dependence[..., below + 1] - dependence[..., below])
    return np.asarray(np.subtract(1, first) + np.subtract(1, second) + np.expm1(-(x + y) * between))
