"""Compute the analytic path exactly, in one pass over all pairs of exceedances, 16 points at a time.

A and B are the negated, double-centred distance matrices of a level's radii and angles, each divided by the mean of its
diagonal. `comparison.mean_pvalue` needs only the diagonals of A and B, their mean squares, and the row sums of A∘B.

For k ascending radii x and exponent 1, A[i, j] is (w[i] + w[j]) / k - 2·max(x[i], x[j]) plus a constant, where w[i] =
2·Σ(x[i] - x[j]) over j < i is the same at every level. So all levels can be computed from three running sums per point
i: the distances from its angle to the other angles j, weighted by 1, by w[j] and by max(x[i], x[j]).
"""

import numpy as np

from tailpipe.kernels.analytic.comparison import mean_pvalue
from tailpipe.kernels.jit import has_wide_registers, inner, inner_without_allocation, kernel
from tailpipe.kernels.lanes import (
    LANES,
    Vector,
    aligned_rows,
    choose_less,
    cumulative_sum,
    float32_bits,
    float32_from_bits,
    in_lane,
    larger,
    load,
    multiply_add,
    splat,
    sqrt,
    store,
)
from tailpipe.kernels.subsampling.statistics import power

_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_IS_WIDE = has_wide_registers()  # narrower registers cannot hold the sums of several vectors


@inner
def _mean(sums: Vector, count: int) -> np.float64:
    """Return the total of the lanes, divided by `count`."""
    return np.float64(in_lane(cumulative_sum(sums), LANES - 1)) / count


@inner
def _only_first(values: Vector, count: int) -> Vector:
    """Return the vector with 0 in all but its first `count` lanes."""
    return choose_less(load(_LANE_NUMBERS, 0), count, values, 0)


@inner
def _with_point(totals: tuple, angle_gap: Vector, w: np.float32, larger_radius: Vector) -> tuple:
    """Return the three running sums of a vector of points with scalar angles, after adding one other point."""
    distance = float32_from_bits(float32_bits(angle_gap) << 1 >> 1)  # clears the sign
    return totals[0] + distance, multiply_add(distance, w, totals[1]), multiply_add(distance, larger_radius, totals[2])


@inner_without_allocation
def _add_to_four(points: np.ndarray, sums: np.ndarray, row: int, start: int, stop: int) -> None:
    """Add the points from `start` to `stop` to the sums of four vectors from `row` on, for scalar angles.

    One vector's sums would wait for each addition in turn. Every sum keeps its order, and so its value.
    """
    at, zero = 2 * (points.shape[1] // LANES) + row, splat(np.float32(0))
    x0, x1, x2, x3 = load(points, row), load(points, row + 1), load(points, row + 2), load(points, row + 3)
    y0, y1, y2, y3 = load(points, at), load(points, at + 1), load(points, at + 2), load(points, at + 3)
    a = b = c = d = (zero, zero, zero)
    for j in range(np.uint64(start), np.uint64(stop)):
        x, w, y = splat(points[0, j]), points[1, j], points[2, j]
        if start:  # the radii ascend, so the points added are all beyond the four vectors or all before them
            x0 = x1 = x2 = x3 = x
        a, b = _with_point(a, y0 - y, w, x0), _with_point(b, y1 - y, w, x1)
        c, d = _with_point(c, y2 - y, w, x2), _with_point(d, y3 - y, w, x3)
    for place, total in enumerate(a + b + c + d):
        store(sums, 3 * row + place, load(sums, 3 * row + place) + total)


@inner_without_allocation
def add_pairs(points: np.ndarray, sums: np.ndarray, begun: np.ndarray, done: int, count: int) -> None:
    """Extend each point's three running sums from the first `done` points to the first `count`.

    `points` has the rows x, w and then the angle's coordinates, padded to whole vectors. `sums` has three rows for
    each vector of points. For a vector beyond the first `done` points, `begun` counts the points already in its sums.
    """
    vectors, zero = points.shape[1] // LANES, splat(np.float32(0))
    first_row = 0
    if _IS_WIDE and len(points) == 3 and done:
        first_row = done // LANES // 4 * 4
        for row in range(0, first_row, 4):
            _add_to_four(points, sums, row, done, count)
        for row in range(-(-done // LANES), min(-(-count // LANES), vectors - 3)):
            if not begun[row]:
                _add_to_four(points, sums, row, np.int64(0), done)
                begun[row] = begun[row + 1] = begun[row + 2] = begun[row + 3] = done
    for row in range(first_row, -(-count // LANES)):
        x, y = load(points, row), load(points, 2 * vectors + row)
        unweighted = by_w = by_x = zero
        if row * LANES >= done:
            unweighted, by_w, by_x = load(sums, 3 * row), load(sums, 3 * row + 1), load(sums, 3 * row + 2)
            for kind in range(3):
                store(sums, 3 * row + kind, zero)
        others = range(np.uint64(done if row * LANES < done else begun[row]), np.uint64(count))
        # Every new radius is at least as large as this vector's radii.
        if len(points) == 3 and (row + 1) * LANES <= done:
            for j in others:
                distance = float32_from_bits(float32_bits(y - points[2, j]) << 1 >> 1)
                unweighted, by_w = unweighted + distance, multiply_add(distance, points[1, j], by_w)
                by_x = multiply_add(distance, points[0, j], by_x)
        elif len(points) == 3:
            for j in others:
                distance = float32_from_bits(float32_bits(y - points[2, j]) << 1 >> 1)  # clears the sign
                unweighted, by_w = unweighted + distance, multiply_add(distance, points[1, j], by_w)
                by_x = multiply_add(distance, larger(x, splat(points[0, j])), by_x)
        else:
            for j in others:
                squares = zero
                for c in range(2, len(points)):
                    gap = load(points, c * vectors + row) - points[np.uint64(c), j]
                    squares = multiply_add(gap, gap, squares)
                distance = sqrt(squares)
                unweighted, by_w = unweighted + distance, multiply_add(distance, points[1, j], by_w)
                by_x = multiply_add(distance, larger(x, splat(points[0, j])), by_x)
        store(sums, 3 * row, load(sums, 3 * row) + unweighted)
        store(sums, 3 * row + 1, load(sums, 3 * row + 1) + by_w)
        store(sums, 3 * row + 2, load(sums, 3 * row + 2) + by_x)


@inner_without_allocation
def _fill_moments(points: np.ndarray, sums: np.ndarray, totals: np.ndarray, k: int, size: int, out: np.ndarray) -> bool:
    """Fill `out` with the moments for subsamples of `size` from the first `k` points, whose running sums are complete.

    `totals` holds the sum of each row of `points` over those points, and then the sum of its squares. Returns False if
    their radii or their angles are all equal.
    """
    vectors, rows, zero = points.shape[1] // LANES, -(-k // LANES), splat(np.float32(0))
    mean_x, mean_w = totals[0, 0] / k, totals[1, 0] / k
    unweighted = by_w = by_x = zero
    for row in range(rows):
        distances = load(sums, 3 * row) if row < rows - 1 else _only_first(load(sums, 3 * row), k - row * LANES)
        unweighted, by_x = unweighted + distances, multiply_add(distances, load(points, row), by_x)
        by_w = multiply_add(distances, load(points, vectors + row), by_w)
    scale_a, scale_b = mean_w / k, _mean(unweighted, k * k)  # the mean distances
    if scale_a <= 0 or scale_b <= 0:
        return False

    # With β for the centred row means of the angles' distances, the product Aβ follows from cumulative sums.
    offset = 2 * mean_x - scale_a
    common = _mean(by_w, k * k) - scale_b * mean_w - 2 * (_mean(by_x, k) - scale_b * totals[0, 0])
    per_k, per_a, per_b, f = 1 / k, 1 / scale_a, 1 / scale_b, size / k
    before = before_x = products = diagonals = squares_a = squares_b = second = third = zero
    for row in range(rows):
        x, w, unweighted = load(points, row), load(points, vectors + row) * per_k + offset / 2, load(sums, 3 * row)
        beta = unweighted * per_k - scale_b
        up_to, up_to_x = before + cumulative_sum(beta), before_x + cumulative_sum(beta * x)
        before, before_x = splat(in_lane(up_to, LANES - 1)), splat(in_lane(up_to_x, LANES - 1))
        product = 2 * (load(sums, 3 * row + 2) + up_to_x - x * up_to) + common
        product -= multiply_add(w + offset / 2, unweighted, load(sums, 3 * row + 1) * per_k)
        product, a, b = product * (per_a * per_b), (w - x) * (2 * per_a), multiply_add(beta, 2 * per_b, 1)
        if row == rows - 1:
            left = k - row * LANES
            product, a, b = _only_first(product, left), _only_first(a, left), _only_first(b, left)
        influence = multiply_add(product, 2 * f, a * b * (1 - 2 * f))
        products, diagonals = products + product, multiply_add(a, b, diagonals)
        squares_a, squares_b = multiply_add(a, a, squares_a), multiply_add(b, b, squares_b)
        square = influence * influence
        second, third = second + square, multiply_add(square, influence, third)

    row_sum, diagonal = _mean(products, k), _mean(diagonals, k)
    var_a, var_b = _mean(squares_a, k) - 1, _mean(squares_b, k) - 1
    variance_x, variance_y = totals[0, 1] / k - mean_x**2, 0.0
    for c in range(2, len(points)):
        variance_y += totals[c, 1] / k - (totals[c, 0] / k) ** 2
    square_a, square_b = 2 * variance_x * per_a**2 - 1 - var_a / 2, 2 * variance_y * per_b**2 - 1 - var_b / 2
    centre = 2 * f * row_sum + (1 - 2 * f) * diagonal
    variance = _mean(second, k) - centre**2
    cumulant = _mean(third, k) - 3 * centre * variance - centre**3
    for place, moment in enumerate((row_sum, diagonal, square_a, square_b, var_a, var_b, variance, cumulant)):
        out[place] = moment
    return True


@kernel("void(f4[::1], f4[:, ::1], i8[::1], i8[::1], f8[::1])")
def prefix_pvalues(
    radii: np.ndarray, angles: np.ndarray, populations: np.ndarray, sizes: np.ndarray, pvalues: np.ndarray
) -> None:
    """Fill `pvalues` with each level's mean p-value in the limit of infinitely many replicates, for exponent 1.

    `radii` and `populations` must be ascending, and `angles` is (coordinate, point). A level's subsamples take
    `sizes[level]` of the first `populations[level]` points, without replacement.
    """
    vectors, width = -(-populations[-1] // LANES), 2 + len(angles)
    points = aligned_rows(width * vectors, np.float32).reshape(width, vectors * LANES)
    sums, totals = aligned_rows(3 * vectors, np.float32), np.zeros((width, 2))
    w = 0.0
    for i in range(populations[-1]):
        w += 2 * i * (np.float64(radii[i]) - radii[max(i - 1, 0)])
        points[0, i], points[1, i] = radii[i], w
    for c in range(len(angles)):
        for i in range(populations[-1]):
            points[2 + c, i] = angles[c, i]
    done, begun = np.int64(0), np.zeros(vectors, np.int64)
    moments, varies = np.empty((len(populations), 8)), np.empty(len(populations), np.bool_)
    for level, k in enumerate(populations):
        for c in range(width):
            for i in range(done, k):
                totals[c, 0] += points[c, i]
                totals[c, 1] += np.float64(points[c, i]) ** 2
        add_pairs(points, sums, begun, done, k)
        varies[level], done = _fill_moments(points, sums, totals, k, sizes[level], moments[level]), k
    # In a loop of their own, the levels' logarithms overlap. Where every statistic is 0, ties count half.
    for level, k in enumerate(populations):
        pvalues[level] = mean_pvalue(k, sizes[level], moments[level]) if varies[level] else 0.5


@kernel("void(f4[:, ::1], i8[::1], f4[:, ::1], f8, f4[:, ::1])")
def landmark_distances(
    points: np.ndarray, chosen: np.ndarray, landmarks: np.ndarray, kappa: float, out: np.ndarray
) -> None:
    """Fill `out` (chosen, landmark) with the distances from the chosen points to the landmarks, to the power `kappa`.

    `points` and `landmarks` are (coordinate, point), and the number of landmarks must be a multiple of LANES.
    """
    vectors = landmarks.shape[1] // LANES
    for i, point in enumerate(chosen):
        for row in range(vectors):
            squares = splat(np.float32(0))
            for c in range(len(points)):
                gap = load(landmarks, c * vectors + row) - points[c, point]
                squares = multiply_add(gap, gap, squares)
            store(out, i * vectors + row, sqrt(squares) if kappa == 1 else power(squares, kappa / 2))
