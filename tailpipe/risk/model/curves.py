"""Recognise a curve, such as the yields of one issuer, and fit its margins.

A curve's residuals change their distribution with the way it is quoted and with the central bank's regime, so the
tails of ten years ago mislead. Its nearly collinear series also need other rays: see `ScoreDistribution.fit`.
"""

import numpy as np

from tailpipe.risk.model.margins import fit_tables, quantiles_of, student_table

# benchmarks/forward/tuning.py tries other values of these.
RECENT_ROWS = 1000  # the residuals that a curve's margins are fitted to
STUDENT_WEIGHT = 0.5  # of a Student t with variance 1 in a curve's margins
TOLERANCE = 0.03  # a series keeps its ordinary margin if that has a pinball loss this much lower

# These are chosen by judgement. Each series' closest rank correlation with another series decides.
CLOSE_CHANGES = 0.6  # for half of the series, if they are declared to be changes
CLOSE_OTHERS, _MIN_OTHERS = 0.9, 4  # for three quarters of the series, so that stocks and currencies are no curve
_LEVELS = np.array([0.005, 0.02, 0.98, 0.995])


def is_curve(ranks: np.ndarray, kind: str) -> bool:
    """Return whether the series move together as closely as neighbouring maturities do, by their residuals' ranks."""
    centred = np.nan_to_num(ranks[-RECENT_ROWS:] - 0.5)
    centred = centred[:, centred.any(axis=0)]
    if centred.shape[1] < (2 if kind == "changes" else _MIN_OTHERS):
        return False
    centred /= np.linalg.norm(centred, axis=0)
    closest = np.sort(abs(centred.T @ centred))[:, -2]
    return bool(
        np.median(closest) >= CLOSE_CHANGES if kind == "changes" else np.quantile(closest, 0.25) >= CLOSE_OTHERS
    )


def curve_tables(residuals: np.ndarray, ordinary: np.ndarray, freedom: float) -> np.ndarray:
    """Return margins from the recent residuals, with no drift, averaged with a Student t.

    A series keeps its `ordinary` margin if that fits clearly better, as with the skewed changes of a river's level.
    """
    tables, student = ordinary.copy(), student_table(freedom)
    for table, column in zip(tables, residuals.T, strict=True):
        if len(recent := column[~np.isnan(column)][-RECENT_ROWS:, None]):
            (fitted,) = fit_tables(recent, freedom, are_moves=True, are_filtered=True)
            blended = (1 - STUDENT_WEIGHT) * (fitted - np.median(fitted)) + STUDENT_WEIGHT * student
            if _pinball_loss(recent, table, freedom) > (1 - TOLERANCE) * _pinball_loss(recent, blended, freedom):
                table[:] = blended
    return tables


def _pinball_loss(residuals: np.ndarray, table: np.ndarray, freedom: float) -> float:
    errors = residuals - quantiles_of(table, _LEVELS, freedom)
    return float((errors * (_LEVELS - (errors < 0))).sum())
