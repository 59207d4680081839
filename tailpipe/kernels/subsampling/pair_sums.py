"""Sum each point's distances to the points before it and to those after it, in 16 subsamples at once.

In every function `y` is a float32 (row, lane) array, with a subsample of `size` points in each lane. Coordinate c
of point i is in row c·size + i. The sums for point i go to row i of `before` and of `after`.

Time is quadratic and memory linear. Each pass over the earlier points handles four points, so that the loops are
limited by arithmetic and not by memory loads.
"""

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import Vector, larger, load, multiply_add, splat, sqrt, store


@inner
def centre(y: np.ndarray, size: int) -> None:
    """Subtract each lane's mean from `y`, in place.

    The first row is subtracted first, so that a constant lane becomes exactly 0.
    """
    first, total = load(y, 0), splat(np.float32(0))
    for i in range(size):
        total += load(y, i) - first
    mean = total / size
    for i in range(size):
        store(y, i, load(y, i) - first - mean)


@inner
def scalar_sums(y: np.ndarray, size: int, before: np.ndarray, after: np.ndarray) -> None:
    """Fill `before` and `after` for points with one coordinate, and centre `y` in place.

    Since |a - b| = 2·max(a, b) - a - b, only the maxima are summed over pairs, at three operations each. The rest
    follows from running sums.
    """
    centre(y, size)
    zero = splat(np.float32(0))
    for i in range(size):
        store(after, i, zero)
    # Writing a + b as 1·a + b lets the CPU's idle multipliers do some of the additions.
    # The 1 is computed, since the compiler would optimise a literal away.
    one = np.float32(size) / np.float32(size)
    leftover = size % 4
    for i in range(leftover):
        total = zero
        for j in range(i):
            high = larger(load(y, i), load(y, j))
            total += high
            store(after, j, load(after, j) + high)
        store(before, i, total)
    for i in range(leftover, size, 4):
        y0, y1, y2, y3 = load(y, i), load(y, i + 1), load(y, i + 2), load(y, i + 3)
        m01, m02, m03 = larger(y0, y1), larger(y0, y2), larger(y0, y3)
        m12, m13, m23 = larger(y1, y2), larger(y1, y3), larger(y2, y3)
        b0, b1, b2, b3 = zero, m01, m02 + m12, m03 + m13 + m23
        store(after, i, m01 + m02 + m03)
        store(after, i + 1, m12 + m13)
        store(after, i + 2, m23)
        for j in range(i):
            other = load(y, j)
            m0, m1, m2, m3 = larger(y0, other), larger(y1, other), larger(y2, other), larger(y3, other)
            b0, b1 = multiply_add(m0, one, b0), multiply_add(m1, one, b1)
            b2, b3 = multiply_add(m2, one, b2), multiply_add(m3, one, b3)
            store(after, j, load(after, j) + (multiply_add(m0, one, m1) + multiply_add(m2, one, m3)))
        store(before, i, b0)
        store(before, i + 1, b1)
        store(before, i + 2, b2)
        store(before, i + 3, b3)
    earlier = later = zero
    for i in range(size):
        last = size - 1 - i
        store(before, i, 2 * load(before, i) - i * load(y, i) - earlier)
        store(after, last, 2 * load(after, last) - i * load(y, last) - later)
        earlier += load(y, i)
        later += load(y, last)


@inner
def squared_distance(y: np.ndarray, size: int, dims: int, i: int, j: int) -> Vector:
    """Return the squared Euclidean distance between points `i` and `j` in each lane."""
    total = splat(np.float32(0))
    for offset in range(0, dims * size, size):
        gap = load(y, offset + i) - load(y, offset + j)
        total += gap * gap
    return total


@inner
def vector_sums(y: np.ndarray, size: int, dims: int, before: np.ndarray, after: np.ndarray) -> None:
    """Fill `before` and `after` with Euclidean distances, for points with `dims` coordinates."""
    zero = splat(np.float32(0))
    for stop in range(size % 4, size + 1, 4):
        start = max(stop - 4, 0)
        for i in range(start, stop):
            total = zero
            store(after, i, zero)
            for j in range(start, i):
                distance = sqrt(squared_distance(y, size, dims, i, j))
                total += distance
                store(after, j, load(after, j) + distance)
            store(before, i, total)
        if start:
            _add_four_points(y, size, dims, start, before, after)


@inner
def _add_four_points(y: np.ndarray, size: int, dims: int, i: int, before: np.ndarray, after: np.ndarray) -> None:
    """Add to `before` and `after` the distances between points i to i + 3 and all the points before i."""
    b0, b1, b2, b3 = load(before, i), load(before, i + 1), load(before, i + 2), load(before, i + 3)
    for j in range(i):
        d0 = d1 = d2 = d3 = splat(np.float32(0))
        for c in range(dims):
            row, other = c * size + i, load(y, c * size + j)
            g0, g1 = load(y, row) - other, load(y, row + 1) - other
            g2, g3 = load(y, row + 2) - other, load(y, row + 3) - other
            d0, d1 = multiply_add(g0, g0, d0), multiply_add(g1, g1, d1)
            d2, d3 = multiply_add(g2, g2, d2), multiply_add(g3, g3, d3)
        d0, d1, d2, d3 = sqrt(d0), sqrt(d1), sqrt(d2), sqrt(d3)
        b0, b1, b2, b3 = b0 + d0, b1 + d1, b2 + d2, b3 + d3
        store(after, j, load(after, j) + ((d0 + d1) + (d2 + d3)))
    store(before, i, b0)
    store(before, i + 1, b1)
    store(before, i + 2, b2)
    store(before, i + 3, b3)
