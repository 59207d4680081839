"""Solve for the weights that give the angles of the exceedances the mean that the Pickands function needs."""

import numpy as np

from tailpipe.kernels.jit import kernel


@kernel("void(f8[::1], i8[::1], f8[:, ::1], f8[::1])")
def find_multipliers(tilts: np.ndarray, edges: np.ndarray, brackets: np.ndarray, roots: np.ndarray) -> None:
    """Find each cell's root λ of Σ t / (1 + λt), by Newton's method from 0, kept inside its (low, high) bracket.

    A cell's `tilts` lie between two neighbouring `edges`. One whose bracket does not hold 0 keeps its root.
    """
    for cell in range(len(roots)):
        low, high, root = brackets[cell, 0], brackets[cell, 1], 0.0
        for _ in range(100 if low < 0 < high else 0):
            balance = sizes = squares = 0.0
            for i in range(edges[cell], edges[cell + 1]):
                term = tilts[i] / (1 + root * tilts[i])
                balance, sizes, squares = balance + term, sizes + abs(term), squares + term * term
            if abs(balance) <= 1e-13 * sizes:
                roots[cell] = root
                break
            low, high = (root, high) if balance > 0 else (low, root)
            step = root + balance / squares
            roots[cell] = root = step if low < step < high else (low + high) / 2
