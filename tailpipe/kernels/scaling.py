"""Bring radii and angles to float32, in which the paths are computed."""

import numpy as np

from tailpipe.kernels.jit import kernel

_ROUNDING = 1e-13  # of a float64 angle or log radius


@kernel("void(f8[:, ::1], f8[::1], f8, f4[:, ::1])")
def fill_float32(rows: np.ndarray, centres: np.ndarray, unit: float, out: np.ndarray) -> None:
    """Centre each row and scale them all, so that float32 keeps real differences and loses those of rounding.

    Rounding is judged against `unit`. `rows` is overwritten.
    """
    largest = _ROUNDING
    for row in range(len(rows)):
        centre = centres[row] / unit
        for i in range(rows.shape[1]):
            centred = rows[row, i] / unit - centre
            rows[row, i] = 0.0 if abs(centred) < _ROUNDING else centred
        for i in range(rows.shape[1]):
            if abs(rows[row, i]) > largest:
                largest = abs(rows[row, i])
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            out[row, i] = rows[row, i] / largest
