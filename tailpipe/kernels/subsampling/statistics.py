"""Compute the squared distance covariance of 16 subsamples at once, summed in float32 and finished in float64.

`x` holds the subsamples' radii and `y` their angles, laid out as `pair_sums` describes. Each result is two vectors:
the statistics, and their scale. The scale is the product of the two mean distances, and a statistic's rounding
error is proportional to it.
"""

import math

import numpy as np

from tailpipe.kernels.jit import inner
from tailpipe.kernels.lanes import (
    FLOAT64_PARTS,
    LANES,
    Vector,
    aligned_rows,
    choose_less,
    float32_bits,
    float32_from_bits,
    load,
    loader,
    multiply_add,
    splat,
    store,
    to_float64,
    zero_like,
)
from tailpipe.kernels.subsampling.pair_sums import squared_distance

_ROUNDER = np.float32(1.5 * 2**23)  # adding it rounds to a whole number, held in the low bits
_ROUNDER_BITS = 0x4B400000
_ROOT_HALF_BITS = 0x3F3504F3
_LN2 = math.log(2)
_load_part = loader(FLOAT64_PARTS)


@inner
def dcov_from_sums(x: np.ndarray, size: int, before: np.ndarray, after: np.ndarray) -> tuple[Vector, Vector]:
    """Return the statistics and their scale for exponent 1, from ascending `x` and the distance sums of y.

    Because x ascends, Σ|xᵢ-xⱼ||yᵢ-yⱼ| = 2Σxᵢ(beforeᵢ - afterᵢ), and the distance sums of x follow from running
    sums.
    """
    parts, sums = FLOAT64_PARTS, np.empty((4, LANES))
    mean = splat(0.0)
    for i in range(size):
        mean += to_float64(load(x, i))
    store(sums, 0, mean / size)
    for part in range(parts):
        centre = _load_part(sums, part)
        prefix = products = rows = total_x = total_y = zero_like(centre)
        weight = prefix - size  # 2i - size; and `prefix` is -2 times the sum of the earlier values
        for i in range(size):
            at = i * parts + part
            value = to_float64(_load_part(x, at)) - centre
            earlier, later = to_float64(_load_part(before, at)), to_float64(_load_part(after, at))
            row_x, row_y = multiply_add(value, weight, prefix), earlier + later
            products = multiply_add(value, earlier - later, products)
            rows = multiply_add(row_x, row_y, rows)
            total_x += row_x
            total_y += row_y
            prefix, weight = multiply_add(value, -2, prefix), weight + 2
        store(sums, part, products)
        store(sums, parts + part, rows)
        store(sums, 2 * parts + part, total_x)
        store(sums, 3 * parts + part, total_y)
    return _combine(load(sums, 0), load(sums, 1), load(sums, 2), load(sums, 3), size)


@inner
def dcov_with_exponent(x: np.ndarray, y: np.ndarray, size: int, dims: int, kappa: float) -> tuple[Vector, Vector]:
    """Return the statistics and their scale, with distances raised to the power `kappa`.

    The sums are float64 throughout, which costs little beside taking the powers.
    """
    rows_x, rows_y = aligned_rows(size, np.float64), aligned_rows(size, np.float64)
    products = rows = total_x = total_y = splat(0.0)
    for i in range(size):
        row_x = row_y = splat(0.0)
        for j in range(i):
            gap = load(x, i) - load(x, j)
            a = to_float64(power(gap * gap, kappa / 2))
            b = to_float64(power(squared_distance(y, size, dims, i, j), kappa / 2))
            row_x, row_y, products = row_x + a, row_y + b, products + a * b
            store(rows_x, j, load(rows_x, j) + a)
            store(rows_y, j, load(rows_y, j) + b)
        store(rows_x, i, row_x)
        store(rows_y, i, row_y)
    for i in range(size):
        row_x, row_y = load(rows_x, i), load(rows_y, i)
        rows, total_x, total_y = rows + row_x * row_y, total_x + row_x, total_y + row_y
    return _combine(products, rows, total_x, total_y, size)


@inner
def _combine(products: Vector, rows: Vector, total_x: Vector, total_y: Vector, size: int) -> tuple[Vector, Vector]:
    """Return the statistics and their scale from the sums of the two distance matrices.

    `products` sums the products of the two distances over pairs i < j, and `rows` the products of the matrices' row
    sums. `total_x` and `total_y` are the sums of the whole matrices.
    """
    per_point = 1 / size
    scale = total_x * total_y * (per_point * per_point * per_point * per_point)
    return (products - rows * per_point) * (2 * per_point * per_point) + scale, scale


@inner
def power(base: Vector, exponent: float) -> Vector:
    """Return base ** exponent in each float32 lane, for an exponent in (0, 1).

    The C library's `pow` would take one lane at a time, so this computes exp(exponent·log(base)) by two series.
    """
    bits = float32_bits(base)
    biased = (bits + (0x3F800000 - _ROOT_HALF_BITS)) >> 23
    mantissa = float32_from_bits(bits - ((biased - 127) << 23))  # between √½ and √2
    octave = float32_from_bits(biased + (_ROUNDER_BITS - 127)) - _ROUNDER  # base = mantissa · 2**octave
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    log_mantissa = s * (2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))
    rounded = (octave + log_mantissa * (1 / _LN2)) * exponent + _ROUNDER
    coarse = np.floor(exponent * 4096) / 4096  # has so few bits that octave * coarse is exact
    r = (octave * coarse - (rounded - _ROUNDER) + octave * (exponent - coarse)) * _LN2 + log_mantissa * exponent
    exp_r = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    result = float32_from_bits(float32_bits(exp_r) + (float32_bits(rounded) << 23))
    return choose_less(base, 1e-36, 0, result)
