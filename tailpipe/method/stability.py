"""How far a selection could move with the seed, and more replicates where they would narrow that.

The path that endless replicates would give is modelled as a random walk, seen through Monte Carlo
noise of known size. The rule is applied to draws of that walk.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tailpipe.kernels.recursions import filter_walk, sample_walks
from tailpipe.method.path import Path, Subsampler
from tailpipe.method.rules import RULES
from tailpipe.method.variables import INTERVAL_COVERAGE
from tailpipe.settings.method import PathSettings, RuleSettings

_DRAWS = 200
_ROUGHNESSES = np.geomspace(0.01, 10, 13)
_SMALLEST_SE = 1e-4  # a path that has sunk to 0 shows no noise at all


@lru_cache(maxsize=4)
def _normals(levels: int) -> np.ndarray:
    """The same for every cell, so that an interval is a function of the path alone."""
    return np.random.RandomState(0).standard_normal((levels, _DRAWS))


def _plausible_selections(path: Path, rule: RuleSettings) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the long-run path (level, draw), and the level that each selects: 0 for none."""
    noise = np.maximum(path.se, _SMALLEST_SE) ** 2
    # A level differs from the one before by its share of new exceedances, and less near 0.
    shape = noise * path.replicates * np.diff(path.levels, prepend=0) / path.levels
    means, variances = np.empty_like(noise), np.empty_like(noise)
    steps = min(
        (roughness * shape for roughness in _ROUGHNESSES),
        key=lambda steps: filter_walk(path.mean, noise, steps, means, variances),
    )
    filter_walk(path.mean, noise, steps, means, variances)
    walks = _normals(len(noise)).copy()
    sample_walks(means, variances, steps, walks)
    return walks, np.append(path.levels, 0.0)[RULES[rule.rule](walks, path, rule.cutoff)]


def _central(selections: np.ndarray) -> tuple[float, float]:
    outside = round(_DRAWS * (1 - INTERVAL_COVERAGE) / 2)
    ordered = np.sort(selections)
    return float(ordered[outside]), float(ordered[-1 - outside])


def interval(path: Path, rule: RuleSettings, selected: float) -> tuple[float, float]:
    """The Monte Carlo interval around a selected level. A level of 0 stands for no threshold."""
    lower, upper = _central(_plausible_selections(path, rule)[1])
    return min(lower, selected), max(upper, selected)


def is_fragile(lower: float, upper: float) -> bool:
    return upper - lower > max(0.03, upper / 4)


def refine(path: Path, subsampler: Subsampler, settings: PathSettings, rule: RuleSettings) -> Path:
    """Draw again at the levels that sway the selection, until it is steady or the budget is spent."""
    budget = settings.refine * subsampler.seconds.sum()
    rounds, totals, variances = np.ones(len(path.levels)), path.mean.copy(), path.se**2
    repeat = 0
    while True:
        walks, selections = _plausible_selections(path, rule)
        lower, upper = _central(selections)
        if upper - lower <= settings.refine_width:
            return path
        walks -= walks.mean(axis=1, keepdims=True)
        sway = np.abs(walks @ np.clip(selections, lower, upper)) / np.linalg.norm(walks, axis=1)
        chosen = np.flatnonzero(sway >= sway.max() / 3)
        budget -= subsampler.seconds[chosen].sum()
        if budget < 0:
            return path
        repeat += 1
        pvalues, variance = subsampler.draw(chosen, repeat)
        rounds[chosen] += 1
        totals[chosen] += pvalues.mean(axis=1, dtype=np.float64)
        variances[chosen] += variance
        path = replace(
            path, mean=totals / rounds, se=np.sqrt(variances) / rounds, replicates=rounds * settings.replicates
        )
