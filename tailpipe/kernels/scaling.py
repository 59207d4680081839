"""Rank observations, and rescale radii and angles to float32, the precision in which paths are computed."""

import numpy as np

from tailpipe.kernels.jit import inner, kernel

_ROUNDING = 1e-13  # the rounding error of a float64 angle or log radius
_TINY = np.finfo(float).tiny


@inner
def _max_abs(rows: np.ndarray) -> float:
    """Return the largest absolute value of finite numbers."""
    largest = np.int64(0)
    for row in range(len(rows)):
        for i in range(rows.shape[1]):  # absolute values sort like their bits, and integers vectorise
            bits = np.float64(abs(rows[row, i])).view(np.int64)
            largest = bits if bits > largest else largest
    return np.int64(largest).view(np.float64)


@kernel("void(f8[:, ::1], f8[::1], f8, f4[:, ::1])")
def fill_float32(rows: np.ndarray, centres: np.ndarray, unit: float, out: np.ndarray) -> None:
    """Centre each row, rescale all rows by one factor, and write the result to the float32 array `out`.

    Deviations from the centre that are only rounding error become 0. Rounding error is measured relative to `unit`, or
    to the largest absolute value if `unit` is 0. `rows` is overwritten.
    """
    unit = unit or max(_max_abs(rows), _TINY)
    for row in range(len(rows)):
        centre = centres[row] / unit
        for i in range(rows.shape[1]):
            centred = rows[row, i] / unit - centre
            rows[row, i] = 0.0 if abs(centred) < _ROUNDING else centred
    largest = max(_max_abs(rows), _ROUNDING)
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            out[row, i] = rows[row, i] / largest


@kernel("i8(f8[::1], i4[::1], f4[::1], f8[::1], i8[::1])")
def fill_depths(
    descending: np.ndarray, order: np.ndarray, depths: np.ndarray, ratios: np.ndarray, edges: np.ndarray
) -> int:
    """Rank the observations, and return the number of distinct values.

    `order` lists the observations from the largest down, and `descending` holds their values. `depths` receives each
    observation's rank from the largest, with ties averaged, and `ratios` receives n / (ascending rank - ½). `edges`
    receives the start of each run of equal values, and then the end of the last run.
    """
    size, runs, start = len(order), 0, 0
    for stop in range(1, size + 1):
        if stop == size or descending[stop] != descending[start]:
            depth = (start + stop + 1) / 2
            for place in range(start, stop):
                depths[np.uint32(order[place])], ratios[np.uint32(order[place])] = depth, size / (size + 0.5 - depth)
            edges[runs], runs, start = start, runs + 1, stop
    edges[runs] = size
    return runs
