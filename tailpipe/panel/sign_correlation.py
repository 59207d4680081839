"""Measure how series move together by the signs of their moves, so that no outlier decides."""

import numpy as np

MOST_PEERS = 200  # series that the others are compared with; a judgement


def signs_of(moves: np.ndarray) -> np.ndarray:
    """Return the sign of each move, and 0 for a missing one."""
    return np.subtract(moves > 0, moves < 0, dtype=np.float32)


def peers_among(signs: np.ndarray) -> np.ndarray:
    """Return the positions of the series that moved most often."""
    return np.sort(np.argsort(-abs(signs).sum(axis=1), kind="stable")[:MOST_PEERS])


def correlations(first: np.ndarray, second: np.ndarray, errors: float = 0) -> np.ndarray:
    """Return the correlation that elliptical moves would have with these (series, row) signs, for each two series.

    It is 0 unless the signs agree beyond chance by so many standard errors.
    """
    common = np.maximum(abs(first) @ abs(second).T, 1)
    agreement = first @ second.T / common
    return np.where(abs(agreement) * np.sqrt(common) > errors, np.sin(np.pi / 2 * agreement), 0)
