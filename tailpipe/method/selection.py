"""The two stages of selection: compute a cell's mean p-value path, and then choose a level from the path."""

from collections import defaultdict

import numpy as np

from tailpipe.errors import InputError
from tailpipe.messages import named
from tailpipe.method import stability
from tailpipe.method.analytic import analytic_path
from tailpipe.method.block import Block
from tailpipe.method.own_statistic import Statistic, StatisticSubsampler
from tailpipe.method.path import Exceedances, Path, Subsampler, resolve_n0
from tailpipe.method.rules import choose_for_each
from tailpipe.method.sample import Sample, level_counts, level_grid
from tailpipe.method.segmentation import fit_steps
from tailpipe.method.status import Status
from tailpipe.method.variables import Arrays, Variable, computes
from tailpipe.settings.method import PathSettings, RuleSettings

# The variables of the first stage, which `reselect` does not change.
PATH_VARIABLES = {
    "n_obs": Variable("observations in the cell"),
    "pvalue": Variable("p-value of each replicate", ("quantile", "replicate"), "float32"),
    "mean_pvalue": Variable("mean p-value", ("quantile",)),
    "mean_pvalue_se": Variable("Monte Carlo standard error of the mean p-value", ("quantile",)),
    "n_replicates": Variable("replicates behind the mean p-value", ("quantile",), "float32"),
    "radius": Variable("radius of the smallest exceedance at each level", ("quantile",)),
    "note": Variable("why a cell has no path, or the error of a failed one", dtype="str", fill=""),
}
_FLAGS = {"flag_values": [int(s) for s in Status], "flag_meanings": " ".join(s.name for s in Status)}


def fill_path(
    sample: Sample,
    settings: PathSettings,
    rule: RuleSettings,
    out: Arrays,
    cell: int,
    statistic: Statistic | None = None,
) -> None:
    """Compute one cell's mean p-value path and write it to that cell's row of `out`. May raise UntestableCell."""
    if statistic:
        levels: Exceedances = StatisticSubsampler(sample, settings, statistic)
    else:
        levels = (Exceedances if settings.analytic else Subsampler)(sample, settings)
    usable = levels.usable
    if isinstance(levels, Subsampler):
        pvalues, variance = levels.draw(np.arange(len(levels.levels)))
        mean, replicates = pvalues.mean(axis=1, dtype=np.float64), np.full(len(pvalues), settings.replicates)
        path = Path(levels.levels, mean, np.sqrt(variance), replicates, levels.fraction)
        if settings.refine:
            path = stability.refine(path, levels, settings, rule)
        if "pvalue" in out:
            out["pvalue"][cell][usable] = pvalues
        out["mean_pvalue"][cell][usable] = path.mean
        out["mean_pvalue_se"][cell][usable], out["n_replicates"][cell][usable] = path.se, path.replicates
    else:
        out["mean_pvalue"][cell][usable] = analytic_path(levels, settings)
    if "radius" in out:
        out["radius"][cell][usable] = sample.radii[level_counts(settings.levels, sample.size)[usable] - 1]
    if "n_obs" in out:
        out["n_obs"][cell] = sample.size


@computes(
    fitted_pvalue=Variable("step function fitted to the mean p-values", ("quantile",)),
    selected_quantile=Variable("selected level: the share of observations that count as exceedances"),
    selected_lower=Variable("lower end of the range in which 90% of seeds would put the level; 0 is no threshold"),
    selected_upper=Variable("upper end of that range, which is no confidence interval"),
    fragile=Variable("1 where another seed could well give a very different selection"),
    by_eye=Variable("1 where the user chose the level"),
    status=Variable("outcome of the cell", dtype="int8", fill=0, extra_attrs=_FLAGS),
)
def choose_levels(
    block: Block, mean_pvalue: np.ndarray, mean_pvalue_se: np.ndarray, n_replicates: np.ndarray, chosen: np.ndarray
) -> Arrays:
    """Fit steps to each path and apply the rule. A level `chosen` by eye snaps to the nearest tested level."""
    settings, rule, grid = block.settings, block.rule, level_grid(block.settings.levels)
    fitted, usable, by_eye = np.full(mean_pvalue.shape, np.nan), ~np.isnan(mean_pvalue), ~np.isnan(chosen)
    levels, is_last, ranges = np.empty(len(chosen)), np.empty(len(chosen), bool), np.full((len(chosen), 3), np.nan)
    fractions, by_mask = [resolve_n0(settings, size) / size for size in block.sizes.tolist()], defaultdict(list)
    for cell, tested in enumerate(usable):
        by_mask[tested.tobytes()].append(cell)
    for cells in map(np.array, by_mask.values()):
        tested = np.flatnonzero(usable[cells[0]])
        fitted[np.ix_(cells, tested)] = fits = fit_steps(mean_pvalue[np.ix_(cells, tested)], rule.stop)
        positions = choose_for_each(fits, grid[tested], [fractions[cell] for cell in cells], rule)
        nearest = np.abs(grid[tested] - np.nan_to_num(chosen[cells, None])).argmin(axis=1)
        levels[cells] = np.append(grid[tested], 0)[np.where(by_eye[cells], nearest, positions)]
        is_last[cells] = positions == len(tested) - 1
    ranges[~by_eye, 2] = 0
    for cell in () if settings.analytic else np.flatnonzero(~by_eye).tolist():
        mean, se, replicates = (values[cell, usable[cell]] for values in (mean_pvalue, mean_pvalue_se, n_replicates))
        path = Path(grid[usable[cell]], mean, se, replicates, fractions[cell])
        ranges[cell] = stability.assess(path, rule, levels[cell])
    status = np.select([levels == 0, is_last & ~by_eye], [Status.no_threshold, Status.grid_limit], Status.selected)
    return {
        "fitted_pvalue": fitted,
        "selected_quantile": np.where(levels, levels, np.nan),
        "selected_lower": ranges[:, 0],
        "selected_upper": ranges[:, 1],
        "fragile": ranges[:, 2],
        "by_eye": by_eye,
        "status": status,
    }


@computes(needs_level=True, grid_start=Variable("1 where the rule chose the very first level tested"))
def flag_grid_start(block: Block, mean_pvalue: np.ndarray, selected_quantile: np.ndarray, by_eye: np.ndarray) -> Arrays:
    """Flag the cells whose rule selected the first level of the path, where the test has the least power."""
    first = level_grid(block.settings.levels)[np.isnan(mean_pvalue).argmin(axis=1)]
    return {"grid_start": (selected_quantile == first) & (by_eye != 1)}


def check_on_path(level: float, usable: np.ndarray, grid: np.ndarray, label: str) -> None:
    """Raise InputError unless a level chosen by eye is within half a step of the usable levels."""
    half_step = (grid[1] - grid[0]) / 2
    if not usable[0] - half_step <= level <= usable[-1] + half_step:
        raise InputError(
            named("level", level)
            + f" is outside the range tested for {label}; give {usable[0]:.3g} to {usable[-1]:.3g}"
        )
