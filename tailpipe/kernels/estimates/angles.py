"""Solve for the Lagrange multiplier of the empirical likelihood weights that give the angles a mean of ½."""

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("void(f8[::1], i8[::1], f8[:, ::1], f8[::1])")
def find_multipliers(deviations: np.ndarray, edges: np.ndarray, brackets: np.ndarray, roots: np.ndarray) -> None:
    """Solve Σ d / (1 + λd) = 0 for each cell's λ, by Newton's method from 0, safeguarded by bisection.

    A cell's d are `deviations[edges[cell] : edges[cell + 1]]`, and `brackets` holds the (low, high) bounds on its λ. If
    the bounds do not enclose 0, the cell's entry in `roots` is left unchanged.
    """
    for cell in range(len(roots)):
        low, high, root = brackets[cell, 0], brackets[cell, 1], 0.0
        for _ in range(100 if low < 0 < high else 0):
            total = absolute_total = squares = 0.0
            for i in range(edges[cell], edges[cell + 1]):
                term = deviations[i] / (1 + root * deviations[i])
                total, absolute_total, squares = total + term, absolute_total + abs(term), squares + term * term
            if abs(total) <= 1e-13 * absolute_total:
                roots[cell] = root
                break
            low, high = (root, high) if total > 0 else (low, root)
            step = root + total / squares
            roots[cell] = root = step if low < step < high else (low + high) / 2
