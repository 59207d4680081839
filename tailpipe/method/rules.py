"""Rules that read a level from a path.

A rule takes fits as the columns of a (level, fit) array, the path that they are fits of, and the
cutoff. It returns each fit's chosen position among the levels, or -1 for no threshold.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tailpipe.method.path import Path
from tailpipe.settings.method import RULE_NAMES, RuleSettings

Rule = Callable[[np.ndarray, Path, float], np.ndarray]

# The balanced rule's constants are judgements, made on the tuning models of benchmarks/study/regret.py.
_INTO_THE_FALL = 1 / 7  # how far into the fall the best level lies, as a share of its width
_MISFIT = 0.015  # a curve with this much more root mean square misfit weighs e^-½ as much
_TUNED_FRACTION = 0.25
_LOWEST_START = 0.8  # a fit that never reaches this share of the cutoff has no threshold


def paper(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose the largest level at which the fit is at least the cutoff."""
    holds = fits >= cutoff
    return np.where(holds.any(axis=0), len(fits) - 1 - holds[::-1].argmax(axis=0), -1)


def conservative(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose the last level before the fit first falls below the cutoff."""
    fails = fits < cutoff
    return np.where(fails.any(axis=0), fails.argmax(axis=0), len(fits)) - 1


def balanced(fits: np.ndarray, path: Path, cutoff: float) -> np.ndarray:
    """Choose a level a little past where the fit begins to fall, since there bias starts to outgrow variance."""
    levels = path.levels
    curves, targets = _falling_curves(levels.tobytes(), path.fraction)
    flat = np.full((len(levels), 1), 0.5)
    weights = curves @ np.hstack([fits, flat], dtype=np.float32)
    weights *= weights / (2 * _MISFIT**2)  # from the mean square that each curve explains, at its best height
    weights -= weights.max(axis=0)
    np.exp(np.maximum(weights, -50, out=weights), out=weights)  # subnormal numbers would be slow
    as_tuned, best = targets @ weights / weights.sum(axis=0)
    # A fit that falls no more than a flat one has met the limit of the grid.
    best = np.where(as_tuned < 0.98 * as_tuned[-1], best, levels[-1])[:-1]
    chosen = np.searchsorted((levels[1:] + levels[:-1]) / 2, best)
    return np.where(fits.max(axis=0) >= _LOWEST_START * cutoff, chosen, -1)


@lru_cache(maxsize=16)
def _falling_curves(packed_levels: bytes, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Return (curve, level) shapes that are flat up to an onset and then fall like a bell, and their best levels.

    Each curve has two best levels: for the subsample size that the rule was tuned on, and for this `fraction`.
    """
    levels = np.frombuffer(packed_levels)
    first, last = levels[0], levels[-1]
    grid = np.meshgrid(np.geomspace(first / 2, last, 20), np.geomspace(last / 16, 2 * last, 8))
    onsets, widths = np.reshape(grid, (2, -1, 1))
    curves = np.exp(-(np.minimum(np.maximum(levels - onsets, 0) / widths, 5) ** 2))
    curves /= np.sqrt(len(levels) * (curves**2).sum(axis=1, keepdims=True))
    # Smaller subsamples see a gradual fall late, by the cube root of their size, and a sudden one on time.
    gradual = widths**2 / (widths**2 + onsets**2)
    targets = (onsets + _INTO_THE_FALL * widths) * np.array([1, fraction / _TUNED_FRACTION]) ** (gradual / 3)
    return curves.astype(np.float32), np.clip(targets.T, first, last).astype(np.float32)


RULES: dict[str, Rule] = {name: globals()[name] for name in RULE_NAMES}
_BY_FIT_ALONE = ("paper", "conservative")  # these give a fit the same answer whatever its path and its neighbours


def choose_for_each(fits: np.ndarray, levels: np.ndarray, fractions: list[float], rule: RuleSettings) -> np.ndarray:
    """Return the position that a rule chooses in each of the (cell, level) fits of different cells, or -1."""
    paths = (Path(levels, fit, fit * 0, fit * 0, fraction) for fit, fraction in zip(fits, fractions, strict=True))
    if rule.rule in _BY_FIT_ALONE:
        return RULES[rule.rule](fits.T, next(paths), rule.cutoff)
    return np.concatenate([RULES[rule.rule](path.mean[:, None], path, rule.cutoff) for path in paths])
