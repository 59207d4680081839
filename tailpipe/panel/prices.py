"""Telling prices from observations, which are easily given in their place."""

import numpy as np


def wanders_like_a_price(values: np.ndarray) -> bool:
    """Positive, and each near the one before, though not merely sorted."""
    if len(values) < 2 or values.min() <= 0:
        return False
    steps = np.diff(values)
    return bool(steps.min() < 0 < steps.max() and steps.std() < 0.2 * values.std())
