"""Integrate and sample a mixture of rays. A ray is a fixed direction, given by `slopes`, times a random radius."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

# A marginal distribution is tabulated at these scores, which are evenly spaced in score / (_BEND + |score|).
_BEND, _HALF = 4.0, 128
_PLACES = np.arange(1 - _HALF, _HALF) / _HALF
SCORES = _BEND * _PLACES / (1 - abs(_PLACES))
_PER_SCORE = 1 / np.diff(SCORES)
# The survival function of a radius is tabulated at these log radii.
_LEAST_LOG, _LOG_STEP = -7.0, 1 / 128
LOG_RADII = _LEAST_LOG + _LOG_STEP * np.arange(2048)


@inner
def value_at(tables: np.ndarray, series: int, score: float) -> float:
    """Return a series' value at this score, by linear interpolation in the table of its marginal distribution."""
    score = min(max(score, SCORES[0]), SCORES[-1])
    knot = np.uint64(min(int(_HALF * score / (_BEND + abs(score)) + _HALF - 1), len(SCORES) - 2))
    below, above = tables[series, knot], tables[series, knot + np.uint64(1)]
    return below + (above - below) * (score - SCORES[knot]) * _PER_SCORE[knot]


@inner
def _survival(survivals: np.ndarray, family: int, radius: float) -> float:
    """Return the probability that a radius from this family of distributions exceeds `radius`."""
    if radius == 0 or radius == math.inf:
        return 1.0 if radius == 0 else 0.0
    place = min(max((math.log(radius) - _LEAST_LOG) / _LOG_STEP, 0.0), len(LOG_RADII) - 1.0)
    knot = min(int(place), len(LOG_RADII) - 2)
    return survivals[family, knot] * (knot + 1 - place) + survivals[family, knot + 1] * (place - knot)


@kernel("f8[:, ::1](f4[:, ::1], i8[::1], f8[::1], f8[:, ::1])")
def values_at(slopes: np.ndarray, rays: np.ndarray, radii: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """Return the (point, series) values at points that are given by a ray number and a radius."""
    out = np.empty((len(rays), slopes.shape[1]))
    for point in range(len(rays)):
        for i in range(slopes.shape[1]):
            out[point, i] = value_at(tables, i, radii[point] * slopes[rays[point], i])
    return out


@kernel("f8[:, ::1](f4[:, ::1], f8[::1], i8, i8, i1[::1], f8[:, ::1])")
def find_radius_intervals(
    slopes: np.ndarray, limits: np.ndarray, given: int, needed: int, families: np.ndarray, survivals: np.ndarray
) -> np.ndarray:
    """Find the intervals of radii in which the first `given` scores, and `needed` of the others, exceed their limits.

    Each row of the result holds a ray's number and the survival probabilities of the interval's near and far ends.
    """
    size = len(limits)
    at_origin = 0
    for limit in limits[given:]:
        at_origin += limit <= 0
    out = np.empty((len(slopes) * (1 + min(at_origin, size - given - at_origin)), 3))
    crossings, changes, filled = np.empty(size + 1), np.empty(size + 1, np.int64), 0
    for ray in range(len(slopes)):
        near, far = 0.0, math.inf
        for i in range(given):
            if limits[i] > 0:
                near = max(near, limits[i] / slopes[ray, i] if slopes[ray, i] > 0 else math.inf)
            elif slopes[ray, i] < 0:
                far = min(far, limits[i] / slopes[ray, i])
        count = 0
        for i in range(given, size if near < far else 0):
            if slopes[ray, i] > 0 if limits[i] > 0 else slopes[ray, i] < 0:
                crossing, place = limits[i] / slopes[ray, i], count
                while place and crossings[place - 1] > crossing:
                    crossings[place], changes[place] = crossings[place - 1], changes[place - 1]
                    place -= 1
                crossings[place], changes[place] = crossing, 1 if limits[i] > 0 else -1
                count += 1
        crossings[count], changes[count] = math.inf, -size - 1  # a sentinel that closes any open interval
        passing, start = at_origin, near
        for place in range(count + 1):
            if passing < needed <= passing + changes[place]:
                start = max(near, crossings[place])
            elif passing + changes[place] < needed <= passing and start < far:
                out[filled, 0] = ray
                out[filled, 1] = _survival(survivals, families[ray], start)
                out[filled, 2] = _survival(survivals, families[ray], min(far, crossings[place]))
                if out[filled, 1] > out[filled, 2]:
                    filled += 1
            passing += changes[place]
    return out[:filled]


@kernel("f8[:, ::1](f4[:, ::1], f8[::1], f8[::1], i1[::1], f8[:, ::1], f8[::1])")
def pair_probabilities(
    slopes: np.ndarray,
    limits: np.ndarray,
    weights: np.ndarray,
    families: np.ndarray,
    survivals: np.ndarray,
    reaches: np.ndarray,
) -> np.ndarray:
    """Return the probability that each two scores both exceed their limits, in the lower triangle of a matrix.

    `reaches` holds the largest possible radius of each family.
    """
    # On a ray, a score exceeds its limit exactly when the radius' survival probability lies between two bounds.
    lows, highs, members = np.empty(len(limits)), np.empty(len(limits)), np.empty(len(limits), np.uint64)
    out = np.zeros((len(limits), len(limits)))
    for ray in range(len(slopes)):
        count = 0
        for i in range(len(limits)):
            members[count] = i
            count += (limits[i] <= 0) | (slopes[ray, i] * reaches[families[ray]] > limits[i])
        for place in range(count if count > 1 else 0):
            limit, slope = limits[members[place]], slopes[ray, members[place]]
            crossing = _survival(survivals, families[ray], limit / slope) if limit > 0 or slope < 0 else 0.0
            lows[place], highs[place] = (0.0, crossing) if limit > 0 else (crossing, 1.0)
            for other in range(place):
                overlap = min(highs[place], highs[other]) - max(lows[place], lows[other])
                out[members[place], members[other]] += weights[ray] * max(overlap, 0.0)
    return out
