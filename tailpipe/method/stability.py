"""How far a selection could move with the seed, and more replicates where they would narrow that.

The path that endless replicates would give is modelled as a random walk, seen through Monte Carlo
noise of known size. The rule is applied to draws of that walk.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailpipe.kernels.recursions import kalman_filter, sample_backwards
from tailpipe.method.path import Path, Subsampler
from tailpipe.method.rules import RULES
from tailpipe.method.segmentation import fit_steps
from tailpipe.settings.method import PathSettings, RuleSettings

INTERVAL_COVERAGE = 0.9  # of the Monte Carlo interval of a selection
# These, and the limits of `fragile` below, are judgements. benchmarks/study/stability.py measures how well they do.
_DRAWS = 140
_ROUGHNESSES = np.geomspace(0.01, 10, 13)
_SMALLEST_SE = 1e-4  # a path that has sunk to 0 shows no noise at all
_STEP_ERROR = 0.2  # standard errors by which a fitted step is off as a whole, which no walk shows
_NEAR = 0.9  # standard errors within which a path counts as running along the cutoff


class Stability(NamedTuple):
    """The Monte Carlo interval around a selected level. A level of 0 stands for no threshold."""

    lower: float
    upper: float
    fragile: bool


@lru_cache(maxsize=4)
def _normals(levels: int) -> np.ndarray:
    """Return normal draws that are the same for every cell, so that an interval depends on the path alone."""
    return np.random.RandomState(0).standard_normal((levels + 1, _DRAWS))


def _plausible_paths(path: Path) -> np.ndarray:
    """Draw (level, draw) paths that endless replicates might give, in view of the noisy one."""
    noise = np.maximum(path.se, _SMALLEST_SE) ** 2
    # A level differs from the one before by its share of new exceedances, and less near 0.
    shape = noise * path.replicates * np.diff(path.levels, prepend=0) / path.levels
    means, variances = np.empty_like(noise), np.empty_like(noise)
    steps = min(
        (roughness * shape for roughness in _ROUGHNESSES),
        key=lambda steps: kalman_filter(path.mean, noise, steps, means, variances),
    )
    kalman_filter(path.mean, noise, steps, means, variances)
    walks = _normals(len(noise))[1:].copy()
    sample_backwards(means, variances, steps, walks)
    return walks


def levels_chosen(fits: np.ndarray, path: Path, rule: RuleSettings) -> np.ndarray:
    """Return the level that the rule chooses from each column of `fits`, or 0 for no threshold."""
    return np.asarray(np.append(path.levels, 0.0)[RULES[rule.rule](fits, path, rule.cutoff)])


def assess(path: Path, rule: RuleSettings, selected: float) -> Stability:
    """Find how far another seed could move the selected level."""
    walks = _plausible_paths(path)
    fits = np.outer(path.se, _STEP_ERROR * _normals(len(walks))[0])
    fits += walks
    ordered = np.sort(levels_chosen(fits, path, rule))
    outside = round(_DRAWS * (1 - INTERVAL_COVERAGE) / 2)
    lower, upper = min(float(ordered[outside]), selected), max(float(ordered[-1 - outside]), selected)
    # Along the cutoff the long-run selection may be clear, and yet one seed in ten lands far from it.
    window = np.ones(len(walks) // 20 * 2 + 1)
    smooth = np.convolve(path.mean, window, "same") / np.convolve(np.ones(len(walks)), window, "same")
    moved = levels_chosen(smooth[:, None] + np.outer(path.se, [-_NEAR, _NEAR]), path, rule)
    fragile = upper - lower > max(0.03, upper / 4) or np.ptp(moved) > max(0.035, moved.max() / 5)
    return Stability(lower, upper, bool(fragile))


def _deciding_levels(walks: np.ndarray, path: Path, rule: RuleSettings, now: Stability) -> np.ndarray:
    """Return the positions of the levels that the selection depends on most, or that could cross the cutoff."""
    centre = walks.mean(axis=1)
    deviations, selections = walks - centre[:, None], levels_chosen(walks, path, rule)
    sway = np.abs(deviations @ (selections - np.median(selections))) / np.linalg.norm(deviations, axis=1)
    inside = (now.lower <= path.levels) & (path.levels <= now.upper)
    near = np.abs(centre - rule.cutoff) < 2 * path.se
    return np.flatnonzero((sway > sway.max() / 2) | (near if near.any() else inside))


def refine(path: Path, subsampler: Subsampler, settings: PathSettings, rule: RuleSettings) -> Path:
    """Draw again at the levels that decide the selection, until it is steady or the budget is spent."""
    budget = settings.refine * subsampler.weights.sum()
    rounds, totals, variances = np.ones(len(path.levels)), path.mean.copy(), path.se**2
    repeat = 0
    while True:
        selected = levels_chosen(fit_steps(path.mean[None], rule.stop).T, path, rule)[0]
        now = assess(path, rule, selected)
        if now.upper - now.lower <= settings.refine_width and not now.fragile:
            return path
        chosen = _deciding_levels(_plausible_paths(path), path, rule, now)
        budget -= subsampler.weights[chosen].sum()
        if budget < 0 or not len(chosen):
            return path
        repeat += 1
        pvalues, variance = subsampler.draw(chosen, repeat)
        rounds[chosen] += 1
        totals[chosen] += pvalues.mean(axis=1, dtype=np.float64)
        variances[chosen] += variance
        path = replace(
            path, mean=totals / rounds, se=np.sqrt(variances) / rounds, replicates=rounds * settings.replicates
        )
