"""Rules that read a level from a path.

A rule takes paths as the columns of a (level, path) array, the levels and the cutoff. It returns
each path's chosen position among the levels, or -1 for no threshold.
"""

from collections.abc import Callable

import numpy as np

Rule = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


def paper(paths: np.ndarray, levels: np.ndarray, cutoff: float) -> np.ndarray:
    """The largest level at which the path is at least the cutoff."""
    holds = paths >= cutoff
    return np.where(holds.any(axis=0), len(levels) - 1 - holds[::-1].argmax(axis=0), -1)


def conservative(paths: np.ndarray, levels: np.ndarray, cutoff: float) -> np.ndarray:
    """The last level before the path first falls below the cutoff."""
    fails = paths < cutoff
    return np.where(fails.any(axis=0), fails.argmax(axis=0), len(levels)) - 1


RULES: dict[str, Rule] = {"paper": paper, "conservative": conservative}
