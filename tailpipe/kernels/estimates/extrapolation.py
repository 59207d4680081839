"""Carry a count of joint extremes outwards along a ray, by an average over the models of `fading`.

`depths` are (member, observation) ranks from the extreme end, and `blocks` is the number of blocks of neighbouring
observations that errors are summed over. See estimates/joint.py for the estimator that these serve.
"""

import math

import numpy as np

from tailpipe.kernels.estimates.blocks import block_variance
from tailpipe.kernels.estimates.fading import BIN_WIDTH, compare_models
from tailpipe.kernels.jit import inner, kernel

Z90 = 1.644854
_BINS = 9

# These and the constants in `_prior` were tuned on the tuning cases of benchmarks/chances/cases.py.
_SPEEDS = np.arange(0.2, 1.7, 0.2)
_LASTING_PRIOR = 0.3
_USUAL_SPEED, _SPEED_SPREAD = 1.25, 0.15
_ANY_SPEED_PRIOR = 0.05
_MODELS_WORTH = 25  # the number of joint extremes whose plain count deserves as much trust as the models
# No model is exact, so each unit of distance adds error to a log chance: the more, the weaker the dependence.
_MODEL_ERROR, _WEAK_MODEL_ERROR = 0.02, 0.3

_USUAL, _SLOW = (w / w.sum() for w in (np.exp(-0.5 * ((_SPEEDS - _USUAL_SPEED) / _SPEED_SPREAD) ** 2), _SPEEDS**-1.5))
_MODELS = 1 + len(_SPEEDS)


@inner
def _prior(model: int, against_independence: float, clustering: float) -> float:
    """Return a model's weight before its likelihood. The first is the lasting one, and then come the speeds of fading.

    The more the extremes cluster, the less one steady copula fits, and the more alike the speeds are weighted.
    Members that usually move apart can still share their wildest days, so for them slow fading is likelier.
    """
    if model == 0:
        return _LASTING_PRIOR
    any_speed = _ANY_SPEED_PRIOR + 0.75 * max(1 - 1.3 / clustering, 0.0)
    apart = min(max(against_independence - 1.05, 0.0) / 0.3, 1.0)
    together = (1 - any_speed) * _USUAL[model - 1] + any_speed / len(_SPEEDS)
    return (1 - _LASTING_PRIOR) * ((1 - apart) * together + apart * _SLOW[model - 1])


@inner
def _count_variance(
    depths: np.ndarray,
    ray: np.ndarray,
    blocks: int,
    rows: np.ndarray,
    distance: float,
    rate: float,
    elasticities: np.ndarray,
) -> float:
    """Return the variance of the log count of these rows, allowing for clustering, and add up the `elasticities`.

    Ranks fix each member's own count, which takes part of the variance away.
    """
    members, size = depths.shape
    influence, sums = np.zeros(size), np.zeros(blocks)
    for row in rows:
        least_extreme, nearest = 0, -np.inf
        for member in range(members):
            place = math.log((depths[member, row] - 0.5) / size) / ray[member]
            if place > nearest:
                least_extreme, nearest = member, place
        elasticities[least_extreme] += rate / len(rows) / ray[least_extreme]
        influence[row] = 1 / len(rows)
    for member in range(members):
        own = size * math.exp(-distance * ray[member])
        weight = elasticities[member] / own
        for row in range(size):
            influence[row] -= weight if depths[member, row] <= own + 0.5 else 0.0
    total = squares = 0.0
    for block in range(blocks):
        part = 0.0
        for value in influence[-(-block * size // blocks) : -(-(block + 1) * size // blocks)]:
            part, squares = part + value, squares + value * value
        sums[block], total = part, total + part
    return max(block_variance(sums), squares - total * total / size, 0.25 / len(rows) ** 2)


@kernel("f8(f8[:, ::1], f8[::1], i8, i8[::1], f8, f8, f8[::1])")
def count_variance(
    depths: np.ndarray,
    ray: np.ndarray,
    blocks: int,
    rows: np.ndarray,
    distance: float,
    rate: float,
    elasticities: np.ndarray,
) -> float:
    """Return `_count_variance` to a caller in Python."""
    return _count_variance(depths, ray, blocks, rows, distance, rate, elasticities)


@inner
def _mean_chance(weights: np.ndarray, log_chances: np.ndarray, end: int) -> float:
    """Return the weighted mean over the models of their chances at one end."""
    total = 0.0
    for model in range(_MODELS):
        total += weights[model] * math.exp(log_chances[model, end])
    return total


@kernel("void(f8[:, ::1], f8[::1], i8, f8[::1], i8[::1], f8, f8, i8, f8[::1], f8[::1], f8[:, ::1], f8[::1])")
def extrapolate(
    depths: np.ndarray,
    ray: np.ndarray,
    blocks: int,
    distances: np.ndarray,
    rows: np.ndarray,
    anchor: float,
    check: float,
    beyond_check: int,
    targets: np.ndarray,
    seen: np.ndarray,
    out: np.ndarray,
    elasticities: np.ndarray,
) -> None:
    """Estimate the joint chance at the distances `targets`, beyond which `seen` observations lie.

    `rows` are the observations whose `distances` pass the `anchor`, and `beyond_check` of them pass `check`. Each row
    of `out` receives a target's chance, mean log chance, variances downwards and upwards, and ceiling.
    """
    size, count = len(distances), len(rows)
    chance, counts, sums = (count + 0.5) / size, np.zeros(_BINS), np.zeros(blocks)
    for row in rows:
        sums[row * blocks // size] += 1
    # Clustered extremes tell the models apart less well than their number suggests.
    clustering = max(block_variance(sums) / (count * (1 - count / size)), 1.0)
    for row in rows:
        counts[int(min((distances[row] - anchor) / BIN_WIDTH, _BINS - 1.0))] += 1 / clustering
    ends, at_check = np.zeros(len(targets) + 2), len(targets)
    for at in range(len(targets)):
        ends[at] = max(targets[at], anchor)
    ends[at_check], ends[at_check + 1] = check, anchor + 1  # the last gives the rate of the fall

    weights, unused, log_chances = np.zeros(_MODELS), np.zeros(_MODELS), np.zeros((3, _MODELS, len(ends)))
    central, fewer, more = log_chances[0], log_chances[1], log_chances[2]
    compare_models(ray, anchor, chance, counts, _SPEEDS, ends, weights, central)
    fading, slopes, likeliest, total = -math.log(chance) / anchor - 1, 0.0, -np.inf, 0.0
    for slope in ray:
        slopes += slope
    for model in range(_MODELS):
        likeliest = max(likeliest, weights[model])
    for model in range(_MODELS):
        weights[model] = _prior(model, fading / (slopes - 1), clustering) * math.exp(weights[model] - likeliest)
        total += weights[model]
    for model in range(_MODELS):
        weights[model] /= total

    rate = math.log(chance / _mean_chance(weights, central, at_check + 1))
    error = math.sqrt(_count_variance(depths, ray, blocks, rows, anchor, rate, elasticities))
    compare_models(ray, anchor, min(chance * math.exp(-error), 1.0), counts, _SPEEDS, ends, unused, fewer)
    compare_models(ray, anchor, min(chance * math.exp(error), 1.0), counts, _SPEEDS, ends, unused, more)
    model_error = _MODEL_ERROR + _WEAK_MODEL_ERROR * min(fading, 0.6) ** 2
    # Where joint extremes are plentiful their count corrects the models: first on the way, then at the target.
    on_the_way = (_MODELS_WORTH + beyond_check + 0.5) / (
        _MODELS_WORTH + size * _mean_chance(weights, central, at_check)
    )
    for at in range(len(targets)):
        centre = down = up = 0.0
        highest = highest_more = -np.inf
        for model in range(_MODELS):
            centre += weights[model] * central[model, at]
            down, up = down + weights[model] * fewer[model, at], up + weights[model] * more[model, at]
            highest, highest_more = max(highest, central[model, at]), max(highest_more, more[model, at])
        spread = (model_error * (ends[at] - anchor)) ** 2
        for model in range(_MODELS):
            spread += weights[model] * (central[model, at] - centre) ** 2
        ceiling = math.exp(highest + Z90 * (highest_more - highest + _MODEL_ERROR * (ends[at] - anchor)))
        estimate, pull = _mean_chance(weights, central, at), on_the_way if targets[at] > check else 1.0
        pull *= (_MODELS_WORTH + seen[at]) / (_MODELS_WORTH + size * estimate * pull)
        top = math.exp(-targets[at])
        out[at, 0], out[at, 1] = min(estimate * pull, top), centre + math.log(pull)
        out[at, 2], out[at, 3] = spread + (down - centre) ** 2, spread + (up - centre) ** 2
        out[at, 4] = min(ceiling * max(pull, 1.0), top)
