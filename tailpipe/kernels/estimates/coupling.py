"""Build a discretised copula with given joint probabilities along its diagonals. See estimates/pair_copula.py."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel


@inner
def _allocated(remaining: float, odds: float, tilt: float) -> float:
    """Return the part of the `remaining` mass that goes to a table entry with odds of `odds` times `tilt`."""
    return remaining * odds * tilt / (1 + odds * tilt)


@inner
def _allocated_total(remaining: np.ndarray, odds: np.ndarray, tilt: float) -> float:
    total = 0.0
    for at in range(len(odds)):
        total += _allocated(remaining[at], odds[at], tilt)
    return total


@kernel("void(f8[:, ::1], f8[:, :, :, :, ::1], f8[:, :, ::1], f8[:, :, :, ::1])")
def couple_shells(diagonals: np.ndarray, odds: np.ndarray, remaining: np.ndarray, masses: np.ndarray) -> None:
    """Fill the (side, bin, side, bin) table `masses` one shell at a time, from the most extreme bins inwards.

    A shell is the L-shaped set of a corner's entries whose less extreme member lies in one bin. Each shell receives the
    mass needed for the corner's total to reach `diagonals` (corner, bin). That mass is taken from `remaining` (member,
    side, bin), the marginal mass not yet allocated.

    `odds` (member, its side, other member's side, other member's bin, its bin) are the prior odds that a member's
    remaining mass goes to that bin of the other member. All odds in a shell are multiplied by one factor, the tilt,
    which is found by bisection.
    """
    reached = np.zeros(4)
    for shell in range(diagonals.shape[1]):
        for corner in range(4):
            first, second = corner // 2, corner % 2
            firsts, seconds = remaining[0, first], remaining[1, second]
            of_first, of_second = odds[0, first, second, shell], odds[1, second, first, shell]
            wanted, low, high = diagonals[corner, shell] - reached[corner], -40.0, 40.0
            if wanted <= 0:
                continue
            arm_0 = arm_1 = inner_0 = inner_1 = both = tilt = 0.0
            for step in range(17):
                tilt = math.exp(high if step == 16 else (low + high) / 2)
                arm_0, arm_1 = (
                    _allocated_total(firsts, of_first[:shell], tilt),
                    _allocated_total(seconds, of_second[:shell], tilt),
                )
                inner_0, inner_1 = min(arm_0, seconds[shell]), min(arm_1, firsts[shell])
                both = _allocated(min(seconds[shell] - inner_0, firsts[shell] - inner_1), of_first[shell], tilt)
                if inner_0 + inner_1 + both < wanted:
                    low = (low + high) / 2
                else:
                    high = (low + high) / 2
            if not inner_0 + inner_1 + both > 0:
                continue
            scale = min(wanted / (inner_0 + inner_1 + both), 1.0)
            for at in range(shell):
                mass = _allocated(firsts[at], of_first[at], tilt) * scale * inner_0 / arm_0 if inner_0 else 0.0
                masses[first, at, second, shell], firsts[at] = mass, max(firsts[at] - mass, 0.0)
                mass = _allocated(seconds[at], of_second[at], tilt) * scale * inner_1 / arm_1 if inner_1 else 0.0
                masses[first, shell, second, at], seconds[at] = mass, max(seconds[at] - mass, 0.0)
            masses[first, shell, second, shell] = scale * both
            firsts[shell] = max(firsts[shell] - scale * (inner_1 + both), 0.0)
            seconds[shell] = max(seconds[shell] - scale * (inner_0 + both), 0.0)
            reached[corner] += scale * (inner_0 + inner_1 + both)
