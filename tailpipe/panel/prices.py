"""Tell prices from observations, since one is easily given in place of the other."""

import numpy as np


def wanders_like_a_price(values: np.ndarray) -> bool:
    """Tell whether the values are positive and each lies near the one before, without being merely sorted."""
    if len(values) < 2 or values.min() <= 0:
        return False
    steps = np.diff(values)
    return bool(steps.min() < 0 < steps.max() and steps.std() < 0.2 * values.std())
