"""Estimate a sampling interval for the selected level, by half-sampling.

A bootstrap repeats observations, which distance covariance mistakes for dependence. A random half, drawn without
replacement, has no repeats, and its statistic varies around the full sample's as the full sample's varies around the
truth. The test's subsamples keep their size, so the test keeps its power. benchmarks/study/intervals.py measures the
coverage.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from tailpipe.errors import InputError
from tailpipe.estimates.time_blocks import block_count, shuffle_if_sorted
from tailpipe.method.analytic import analytic_path
from tailpipe.method.block import Block
from tailpipe.method.members import Series
from tailpipe.method.path import Exceedances, Path, resolve_n0
from tailpipe.method.sample import Sample, level_grid, make_sample
from tailpipe.method.segmentation import fit_steps
from tailpipe.method.stability import levels_chosen
from tailpipe.method.variables import Arrays, Variable, computes
from tailpipe.settings.method import PathSettings

_ENDS = (0.05, 0.95)
# A half's deviations are about √3 times too large where the path is flat, and about right where it declines. This
# compromise was chosen by judgement, on the tuning models of benchmarks/study/intervals.py.
_SHRINKAGE = 0.75


@computes(
    resampled_lower=Variable("lower end of the level's 90% sampling interval, if resampled; 0 is no threshold"),
    resampled_upper=Variable("upper end of the level's 90% sampling interval"),
)
def resample_levels(
    block: Block,
    mean_pvalue: np.ndarray,
    selected_quantile: np.ndarray,
    selected_lower: np.ndarray,
    selected_upper: np.ndarray,
    by_eye: np.ndarray,
) -> Arrays:
    """Return the central 90% of the resampled levels, widened to include the selected level and its seed range.

    A resampled path is the cell's path plus the shrunken deviation of one half's path from the mean of all halves.
    """
    if not block.rule.resample:
        return {}
    settings, rule, ends = block.settings, block.rule, np.full((len(block.samples), 2), np.nan)
    for cell in np.flatnonzero(by_eye != 1).tolist():
        sample, usable = block.samples[cell], ~np.isnan(mean_pvalue[cell])
        mean, fraction = mean_pvalue[cell, usable], resolve_n0(settings, sample.size) / sample.size
        path = Path(level_grid(settings.levels)[usable], mean, 0 * mean, 0 * mean, fraction)
        halves = np.array(list(_paths_of_halves(sample, path, settings, rule.resample)))
        if 2 * len(halves) > rule.resample:
            fits = fit_steps(mean + _SHRINKAGE * (halves - halves.mean(axis=0)), rule.stop)
            middle = np.quantile(levels_chosen(fits.T, path, rule), _ENDS, method="inverted_cdf")
            covered = [*middle, np.nan_to_num(selected_quantile[cell]), selected_lower[cell], selected_upper[cell]]
            ends[cell] = np.nanmin(covered), np.nanmax(covered)
    return {"resampled_lower": ends[:, 0], "resampled_upper": ends[:, 1]}


def _paths_of_halves(sample: Sample, path: Path, settings: PathSettings, count: int) -> Iterator[np.ndarray]:
    """Yield the analytic paths of `count` random halves, skipping any with too few observations or too many ties.

    A half consists of blocks of consecutive observations, so that clusters of extremes stay together.
    """
    rng, members, size = np.random.default_rng([sample.key, 1]), shuffle_if_sorted(sample.members), sample.size
    blocks, n0 = np.array_split(np.arange(size), block_count(size)), min(round(path.fraction * size), size // 2)
    for _ in range(count):
        shuffled = np.concatenate([blocks[block] for block in rng.permutation(len(blocks))])
        rows = np.sort((shuffled[: size // 2] + rng.integers(size)) % size)
        half = [Series("", member.values[rows], sample.times[rows]) for member in members]
        with suppress(InputError):
            tested = Exceedances(make_sample(half, of_half := _for_halves(settings, n0)), of_half)
            yield np.interp(path.levels, tested.levels, analytic_path(tested, of_half))


@lru_cache(maxsize=8)
def _for_halves(settings: PathSettings, n0: int) -> PathSettings:
    """Return the settings for a half-sample, whose values are already oriented and standardised."""
    return settings.without_draws(n0=n0, tail="upper", volatility="none")
