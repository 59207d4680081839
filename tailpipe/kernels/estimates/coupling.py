"""Couple two uniform margins so that given chances lie along the diagonals. See estimates/pair_law.py."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel


@inner
def _taken(left: float, odds: float, tilt: float) -> float:
    """Return the part of the mass that is `left` which goes to a cell with these prior odds, after a tilt."""
    return left * odds * tilt / (1 + odds * tilt)


@inner
def _arm(left: np.ndarray, odds: np.ndarray, tilt: float) -> float:
    total = 0.0
    for at in range(len(odds)):
        total += _taken(left[at], odds[at], tilt)
    return total


@kernel("void(f8[:, ::1], f8[:, :, :, :, ::1], f8[:, :, ::1], f8[:, :, :, ::1])")
def couple_shells(diagonals: np.ndarray, odds: np.ndarray, left: np.ndarray, masses: np.ndarray) -> None:
    """Fill the (side, bin, side, bin) `masses` of two members shell by shell, from the most extreme bins inwards.

    A corner's shell holds the cells whose less extreme member is in one bin. It takes what is needed for the corner's
    total to reach `diagonals` (corner, bin), out of what is `left` (member, side, bin) in the bins so far.
    `odds` (member, own side, other's side, other's bin, own bin) are the prior odds that a member's mass which is
    still left goes with that bin of the other. All the odds of a shell are tilted by one factor.
    """
    reached = np.zeros(4)
    for shell in range(diagonals.shape[1]):
        for corner in range(4):
            first, second = corner // 2, corner % 2
            firsts, seconds = left[0, first], left[1, second]
            of_first, of_second = odds[0, first, second, shell], odds[1, second, first, shell]
            wanted, low, high = diagonals[corner, shell] - reached[corner], -40.0, 40.0
            if wanted <= 0:
                continue
            arm_0 = arm_1 = inner_0 = inner_1 = both = tilt = 0.0
            for step in range(17):
                tilt = math.exp(high if step == 16 else (low + high) / 2)
                arm_0, arm_1 = _arm(firsts, of_first[:shell], tilt), _arm(seconds, of_second[:shell], tilt)
                inner_0, inner_1 = min(arm_0, seconds[shell]), min(arm_1, firsts[shell])
                both = _taken(min(seconds[shell] - inner_0, firsts[shell] - inner_1), of_first[shell], tilt)
                if inner_0 + inner_1 + both < wanted:
                    low = (low + high) / 2
                else:
                    high = (low + high) / 2
            if not inner_0 + inner_1 + both > 0:
                continue
            scale = min(wanted / (inner_0 + inner_1 + both), 1.0)
            for at in range(shell):
                mass = _taken(firsts[at], of_first[at], tilt) * scale * inner_0 / arm_0 if inner_0 else 0.0
                masses[first, at, second, shell], firsts[at] = mass, max(firsts[at] - mass, 0.0)
                mass = _taken(seconds[at], of_second[at], tilt) * scale * inner_1 / arm_1 if inner_1 else 0.0
                masses[first, shell, second, at], seconds[at] = mass, max(seconds[at] - mass, 0.0)
            masses[first, shell, second, shell] = scale * both
            firsts[shell] = max(firsts[shell] - scale * (inner_1 + both), 0.0)
            seconds[shell] = max(seconds[shell] - scale * (inner_0 + both), 0.0)
            reached[corner] += scale * (inner_0 + inner_1 + both)
