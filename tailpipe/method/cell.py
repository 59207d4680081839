"""One cell in two steps: observations to a path, and a path to a selection with its estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailpipe.method import angular, stability
from tailpipe.method.coefficients import JointTail, tail_index
from tailpipe.method.path import Path, Subsampler, level_seconds, resolve_n0
from tailpipe.method.rules import RULES
from tailpipe.method.sample import Sample, Unusable, count_at, make_sample
from tailpipe.method.segmentation import fit_steps
from tailpipe.method.variables import MARGINAL_QUANTILES, Status
from tailpipe.settings.method import PathSettings, RuleSettings

Values = dict[str, Any]  # by the names in `variables`; what is absent was not computed


@dataclass(frozen=True)
class Tested:
    """A cell between the steps. One without a sample is finished: `values` says why."""

    values: Values
    sample: Sample | None = None


def cell_seconds(observations: int, members: int, settings: PathSettings) -> float:
    """Rough cost of a cell on one recent core, for planning."""
    sizes = resolve_n0(settings, observations) * np.linspace(*settings.levels)
    subsampling = level_seconds(sizes, members, settings).sum() * (1 + settings.refine / 2)
    return float(subsampling + 2e-3 + 1e-7 * observations * members)


def compute_path(
    values: np.ndarray, times: np.ndarray, names: Sequence[str], settings: PathSettings, rule: RuleSettings
) -> Tested:
    """Test radius against angle at every level, for finite (member, observation) values."""
    try:
        sample = make_sample(values, times, names, settings)
        subsampler = Subsampler(sample, settings)
    except Unusable as finding:
        return Tested({"status": finding.status, "note": str(finding), "n_obs": len(times)})
    levels = subsampler.levels
    pvalues, variance = subsampler.draw(np.arange(len(levels)))
    replicates = np.full(len(levels), settings.replicates)
    fraction = resolve_n0(settings, sample.size) / sample.size
    path = Path(levels, pvalues.mean(axis=1, dtype=np.float64), np.sqrt(variance), replicates, fraction)
    if settings.refine:
        path = stability.refine(path, subsampler, settings, rule)
    by_level = {
        "pvalue": pvalues,
        "mean_pvalue": path.mean,
        "mean_pvalue_se": path.se,
        "n_replicates": path.replicates,
        "radius": sample.radii[sample.rows[count_at(levels, sample.size) - 1]],
    }
    found = {name: _on_grid(array, subsampler.usable) for name, array in by_level.items()}
    return Tested({**found, "n_obs": sample.size}, sample)


def select_level(
    sample: Sample,
    found: Mapping[str, Any],
    settings: PathSettings,
    rule: RuleSettings,
    by_eye: float | None = None,
) -> Values:
    """Fit the path in `found`, choose a level (the usable one nearest `by_eye`, if given) and estimate."""
    grid, usable = np.linspace(*settings.levels), ~np.isnan(found["mean_pvalue"])
    mean, se, replicates = (found[name][usable] for name in ("mean_pvalue", "mean_pvalue_se", "n_replicates"))
    path = Path(grid[usable], mean, se, replicates, resolve_n0(settings, sample.size) / sample.size)
    fitted = fit_steps(path.mean, rule.stop)
    result: Values = {"fitted_pvalue": _on_grid(fitted, usable), "by_eye": by_eye is not None}
    if by_eye is None:
        position = int(RULES[rule.rule](fitted[:, None], path, rule.cutoff)[0])
        status = {-1: Status.no_threshold, len(fitted) - 1: Status.grid_limit}.get(position, Status.selected)
        level = 0.0 if position < 0 else float(path.levels[position])
        spread = stability.assess(path, rule, level)
        result |= {"selected_lower": spread.lower, "selected_upper": spread.upper, "fragile": spread.fragile}
    else:
        status, level = Status.selected, float(path.levels[np.abs(path.levels - by_eye).argmin()])
    result["status"] = status
    if level:
        result |= _above_threshold(sample, level, settings)
    if len(sample.values) == 2:
        result |= _of_pair(sample, level, settings)
    return result


def _above_threshold(sample: Sample, level: float, settings: PathSettings) -> Values:
    top = int(count_at(level, sample.size))
    rows, points = sample.rows[:top], sample.points[:, :top]
    shares = angular.shares(points, settings.norm)
    result = {
        "selected_quantile": level,
        "threshold": sample.radii[rows[-1]],
        "n_exceedances": top,
        "exceedance_time": sample.times[rows],
        "angular_cdf": angular.distribution(shares[0]),
        "angular_density": angular.density(shares[0]),
        "share": shares.mean(axis=1),
        "tail_index": tail_index(sample, top, settings),
    }
    if len(points) == 2 and settings.margins == "rank":
        result["pickands"] = dependence = angular.pickands(points, settings.norm)
        result["joint_probability"] = angular.joint_probability(dependence, MARGINAL_QUANTILES, MARGINAL_QUANTILES)
    return result


def _of_pair(sample: Sample, level: float, settings: PathSettings) -> Values:
    tail = JointTail(sample, max(settings.levels[1], settings.chi_level))
    result: Values = {"chi_by_level": tail.chi(np.linspace(*settings.levels))}
    names = ("chi_common", "chi_common_se", "chi_common_lower", "chi_common_upper")
    result |= zip(names, tail.chi_with_error(settings.chi_level), strict=True)
    if level:
        result["chi"], _, result["chi_lower"], result["chi_upper"] = tail.chi_with_error(level)
        result["eta"], result["overstates_risk"] = tail.eta(level)
    return result


def _on_grid(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """NaN at the levels that were left out."""
    full = np.full((len(usable), *values.shape[1:]), np.nan, np.result_type(values.dtype, np.float32))
    full[usable] = values
    return full
