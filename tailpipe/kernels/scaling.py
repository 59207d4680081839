"""Bring radii and angles to float32, in which the paths are computed."""

import numpy as np

from tailpipe.kernels.jit import kernel

_ROUNDING = 1e-13  # of a float64 angle or log radius
_TINY = np.finfo(float).tiny


@kernel("void(f8[:, ::1], f8[::1], b1, f4[:, ::1])")
def fill_float32(rows: np.ndarray, centres: np.ndarray, relative: bool, out: np.ndarray) -> None:
    """Centre each row and scale them all, so that float32 keeps real differences and loses those of rounding.

    If `relative`, rounding is judged against the largest value, and otherwise against 1. `rows` is overwritten.
    """
    unit, largest = _TINY if relative else 1.0, _ROUNDING
    for row in range(len(rows) if relative else 0):
        for value in rows[row]:
            unit = max(unit, abs(value))
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            centred = rows[row, i] / unit - centres[row] / unit
            rows[row, i], largest = 0.0 if abs(centred) < _ROUNDING else centred, max(largest, abs(centred))
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            out[row, i] = rows[row, i] / largest
