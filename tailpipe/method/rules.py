"""Rules that select a level from the step function fitted to a path.

A rule takes a (level, fit) array of one or more fits, the path that they were fitted to, and the cutoff. For each fit
it returns the index of the selected level, or -1 if there is no threshold.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tailpipe.method.path import Path
from tailpipe.settings.method import RULE_NAMES, RuleSettings

Rule = Callable[[np.ndarray, Path, float], np.ndarray]

# The balanced rule's constants were chosen by judgement, on the tuning models of benchmarks/study/regret.py.
_BEST_OFFSET = 1 / 7  # the best level's distance past the onset of the decline, as a fraction of its width
_ERROR_SCALE = 0.015  # the RMS error scale of the Gaussian weights given to the candidate curves
_TUNED_FRACTION = 0.25  # the n0 / n at which the rule was tuned
_MIN_PEAK = 0.8  # a fit that never reaches this fraction of the cutoff has no threshold


def paper(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose the largest level at which the fit is at least the cutoff."""
    passes = fits >= cutoff
    return np.where(passes.any(axis=0), len(fits) - 1 - passes[::-1].argmax(axis=0), -1)


def conservative(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose the last level before the fit first falls below the cutoff."""
    fails = fits < cutoff
    return np.where(fails.any(axis=0), fails.argmax(axis=0), len(fits)) - 1


def balanced(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose a level slightly past the onset of the fit's decline, where bias starts to outweigh variance."""
    levels = path.levels
    curves, targets = _falling_curves(levels.tobytes(), path.fraction)
    flat = np.full((len(levels), 1), 0.5)
    weights = curves @ np.hstack([fits, flat], dtype=np.float32)
    weights *= weights / (2 * _ERROR_SCALE**2)  # the mean square that each curve explains when scaled by least squares
    weights -= weights.max(axis=0)
    np.exp(np.maximum(weights, -50, out=weights), out=weights)  # subnormal numbers would be slow
    as_tuned, best = targets @ weights / weights.sum(axis=0)
    # If the fit declines no more than a constant does, choose the last level of the grid.
    best = np.where(as_tuned < 0.98 * as_tuned[-1], best, levels[-1])[:-1]
    chosen = np.searchsorted((levels[1:] + levels[:-1]) / 2, best)
    return np.where(fits.max(axis=0) >= _MIN_PEAK * cutoff, chosen, -1)


@lru_cache(maxsize=16)
def _falling_curves(packed_levels: bytes, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Return candidate curves, one per row, that are flat up to an onset and then Gaussian, and their best levels.

    Each curve has two best levels: one for the subsample fraction that the rule was tuned on, and one for `fraction`.
    """
    levels = np.frombuffer(packed_levels)
    first, last = levels[0], levels[-1]
    grid = np.meshgrid(np.geomspace(first / 2, last, 20), np.geomspace(last / 16, 2 * last, 8))
    onsets, widths = np.reshape(grid, (2, -1, 1))
    curves = np.exp(-(np.minimum(np.maximum(levels - onsets, 0) / widths, 5) ** 2))
    curves /= np.sqrt(len(levels) * (curves**2).sum(axis=1, keepdims=True))
    # Smaller subsamples detect a gradual decline later, by the cube root of their size, but not a sudden decline.
    gradual = widths**2 / (widths**2 + onsets**2)
    targets = (onsets + _BEST_OFFSET * widths) * np.array([1, fraction / _TUNED_FRACTION]) ** (gradual / 3)
    return curves.astype(np.float32), np.clip(targets.T, first, last).astype(np.float32)


RULES: dict[str, Rule] = {name: globals()[name] for name in RULE_NAMES}
_VECTORISED_RULES = ("paper", "conservative")  # these ignore the path, so one call can handle the fits of many cells


def choose_for_each(fits: np.ndarray, levels: np.ndarray, fractions: list[float], rule: RuleSettings) -> np.ndarray:
    """Apply the rule to each cell's row of `fits`, and return the index of its level, or -1 for no threshold."""
    paths = (Path(levels, fit, fit * 0, fit * 0, fraction) for fit, fraction in zip(fits, fractions, strict=True))
    if rule.rule in _VECTORISED_RULES:
        return RULES[rule.rule](fits.T, next(paths), rule.cutoff)
    return np.concatenate([RULES[rule.rule](path.mean[:, None], path, rule.cutoff) for path in paths])
