"""How the chance of a joint extreme falls beyond an anchor, if dependence lasts and if it fades.

Distance is measured along a ray: at distance s, member i is among the largest share exp(-s·ray[i]) of its
values. The largest entry of a ray is 1. See estimates/joint.py for the estimator that these serve.
"""

import math

import numpy as np

from tailpipe.kernels.jit import inner

BIN_WIDTH = 0.5  # of the distances beyond the anchor, which are counted in bins


@inner
def _lasting_chance(ray: np.ndarray, distance: float, strength: float) -> float:
    """Return the joint chance if a shock common to all members causes a fixed part of their extremes.

    For a pair this is Galambos's extreme-value copula, whose parameter is `strength`.
    """
    smallest, total = -math.log1p(-math.exp(-distance)), 0.0
    for slope in ray:
        total += 1.0 if slope == 1 else (smallest / -math.log1p(-math.exp(-distance * slope))) ** strength
    common = smallest * total ** (-1 / strength)
    separately = 1.0
    for slope in ray:
        separately *= -math.expm1(common - (smallest if slope == 1 else -math.log1p(-math.exp(-distance * slope))))
    return max(-math.expm1(-common) + math.exp(-common) * separately, 1e-300)


@inner
def _lasting_strength(ray: np.ndarray, anchor: float, chance: float) -> float:
    """Find by bisection the strength that gives this chance at the anchor, or the nearest that any gives."""
    low, high = -4.5, 6.0
    for _ in range(20):
        middle = (low + high) / 2
        if _lasting_chance(ray, anchor, math.exp(middle)) < chance:
            low = middle
        else:
            high = middle
    return math.exp((low + high) / 2)


@inner
def compare_models(
    ray: np.ndarray,
    anchor: float,
    chance: float,
    counts: np.ndarray,
    speeds: np.ndarray,
    targets: np.ndarray,
    log_likelihoods: np.ndarray,
    log_chances: np.ndarray,
) -> None:
    """Fill each model's log likelihood of the binned `counts`, and its (model, target) log chances.

    Every model has this `chance` at the anchor. In the first, dependence lasts. The others are power laws
    that fade at `speeds` times the mean rate at which the chance has fallen on the way to the anchor.
    """
    strength = _lasting_strength(ray, anchor, chance)
    at_anchor = _lasting_chance(ray, anchor, strength)
    last = len(counts) - 1
    log_likelihoods[0], left = 0.0, 1.0
    for bin_ in range(len(counts)):
        beyond = 0.0 if bin_ == last else _lasting_chance(ray, anchor + BIN_WIDTH * (bin_ + 1), strength) / at_anchor
        log_likelihoods[0] += counts[bin_] * math.log(max(left - beyond, 1e-300))
        left = beyond
    for target in range(len(targets)):
        log_chances[0, target] = math.log(chance * _lasting_chance(ray, targets[target], strength) / at_anchor)

    bins_passed = in_closed_bins = 0.0
    for bin_ in range(len(counts)):
        bins_passed += bin_ * counts[bin_]
        in_closed_bins += counts[bin_] * (bin_ < last)
    fading = max(-math.log(chance) / anchor - 1, 0.0)
    for model in range(1, len(speeds) + 1):
        rate = 1 + speeds[model - 1] * fading
        step = rate * BIN_WIDTH
        log_likelihoods[model] = in_closed_bins * math.log(-math.expm1(-step)) - step * bins_passed
        for target in range(len(targets)):
            log_chances[model, target] = math.log(chance) - rate * (targets[target] - anchor)
