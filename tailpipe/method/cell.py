"""The two steps of one cell: from its observations to a path, and from that path to a level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailpipe.errors import InputError
from tailpipe.method import stability
from tailpipe.method.analytic import analytic_path, route_seconds
from tailpipe.method.members import Ranker, rank_member
from tailpipe.method.path import Exceedances, Path, Subsampler, level_seconds, resolve_n0
from tailpipe.method.rules import RULES
from tailpipe.method.sample import Sample, level_counts, level_grid, make_sample
from tailpipe.method.segmentation import fit_steps
from tailpipe.method.status import Status, Unusable
from tailpipe.settings.method import PathSettings, RuleSettings

Values = dict[str, Any]  # a cell's variables, by their names in store/schema.py; what is absent was not computed


@dataclass(frozen=True)
class PathResult:
    """A cell after its path is computed. If it has no sample it is finished, and `values` says why."""

    values: Values
    sample: Sample | None = None


def cell_seconds(observations: int, members: int, settings: PathSettings) -> float:
    """Estimate the seconds that a cell takes on one recent core, for planning."""
    grid, ranking = level_grid(settings.levels), 1e-7 * observations * members
    if settings.analytic:
        coordinates = 1 if members == 2 and settings.norm == 1 else members
        deepest = observations * grid[-1]
        declustering = (3e-5 + 1e-8 * deepest) * len(grid) if settings.decluster else 0
        return float(min(route_seconds(deepest, len(grid), coordinates, settings)) + declustering + 1e-3 + ranking)
    subsampling = level_seconds(resolve_n0(settings, observations) * grid, members, settings).sum()
    return float(subsampling * (1 + settings.refine / 2) + 2e-3 + ranking)


def compute_path(
    values: np.ndarray,
    times: np.ndarray,
    names: Sequence[str],
    settings: PathSettings,
    rule: RuleSettings,
    rank: Ranker = rank_member,
) -> PathResult:
    """Test radius against angle at every level, for finite (member, observation) values."""
    try:
        sample = make_sample(values, times, names, settings, rank)
        exceedances = (Exceedances if settings.analytic else Subsampler)(sample, settings)
    except Unusable as finding:
        return PathResult({"status": finding.status, "note": str(finding), "n_obs": len(times)})
    if isinstance(exceedances, Subsampler):
        by_level = _draw_path(exceedances, settings, rule)
    else:
        by_level = {"mean_pvalue": analytic_path(exceedances, settings)}
    tops = level_counts(settings.levels, sample.size)[exceedances.usable]
    by_level["radius"] = sample.radii[sample.rows[tops - 1]]
    found = {name: _on_grid(array, exceedances.usable) for name, array in by_level.items()}
    return PathResult({**found, "n_obs": sample.size}, sample)


def _draw_path(subsampler: Subsampler, settings: PathSettings, rule: RuleSettings) -> Values:
    """Draw replicates at every usable level, and return their p-values with their means and Monte Carlo errors."""
    levels = subsampler.levels
    pvalues, variance = subsampler.draw(np.arange(len(levels)))
    replicates = np.full(len(levels), settings.replicates)
    path = Path(levels, pvalues.mean(axis=1, dtype=np.float64), np.sqrt(variance), replicates, subsampler.fraction)
    if settings.refine:
        path = stability.refine(path, subsampler, settings, rule)
    return {"pvalue": pvalues, "mean_pvalue": path.mean, "mean_pvalue_se": path.se, "n_replicates": path.replicates}


def choose_level(
    sample: Sample,
    found: Mapping[str, Any],
    settings: PathSettings,
    rule: RuleSettings,
    by_eye: float | None = None,
) -> Values:
    """Fit steps to the path in `found` and choose a level: by the rule, or the usable one nearest `by_eye`."""
    grid, usable = level_grid(settings.levels), ~np.isnan(found["mean_pvalue"])
    mean = found["mean_pvalue"][usable]
    if settings.analytic:
        se = replicates = np.zeros(len(mean))
    else:
        se, replicates = found["mean_pvalue_se"][usable], found["n_replicates"][usable]
    path = Path(grid[usable], mean, se, replicates, resolve_n0(settings, sample.size) / sample.size)
    fitted = fit_steps(path.mean, rule.stop)
    result: Values = {"fitted_pvalue": _on_grid(fitted, usable), "by_eye": by_eye is not None}
    if by_eye is None:
        position = int(RULES[rule.rule](fitted[:, None], path, rule.cutoff)[0])
        status = {-1: Status.no_threshold, len(fitted) - 1: Status.grid_limit}.get(position, Status.selected)
        level = 0.0 if position < 0 else float(path.levels[position])
        if settings.analytic:
            result["fragile"] = False
        else:
            spread = stability.assess(path, rule, level)
            result |= {"selected_lower": spread.lower, "selected_upper": spread.upper, "fragile": spread.fragile}
    else:
        status, level = Status.selected, float(path.levels[np.abs(path.levels - by_eye).argmin()])
    result["status"] = status
    return result | {"selected_quantile": level} if level else result


def check_on_path(level: float, usable: np.ndarray, grid: np.ndarray, label: str) -> None:
    """Raise InputError unless a level chosen by eye is within half a step of the usable levels."""
    half_step = (grid[1] - grid[0]) / 2
    if not usable[0] - half_step <= level <= usable[-1] + half_step:
        raise InputError(f"--level {level} is off the path of {label}; give {usable[0]:.3g} to {usable[-1]:.3g}")


def _on_grid(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Spread values at the usable levels over the whole grid, with NaN at the levels that were left out."""
    full = np.empty((len(usable), *values.shape[1:]), np.promote_types(values.dtype, np.float32))
    full.fill(np.nan)
    full[usable] = values
    return full
