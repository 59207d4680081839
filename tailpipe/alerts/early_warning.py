"""Warn early that tail dependence is rising or falling, by a sequential test on the angles of the tail rows.

Each move is divided by its recent volatility and ranked among the rows before it. Where some member is extreme,
the row is scored by how close the members are, and a CUSUM (Page, 1954) follows the ranks of those scores.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailpipe.kernels.sequential import cusum_of_angles, log_frechet_before
from tailpipe.method.members import orient_to_upper_tail
from tailpipe.method.volatility import Ewma
from tailpipe.store.plan import Plan

# These are judgements, made on seeds under 200 of benchmarks/alerts.py.
LEVEL = 0.2  # a member is extreme in this top share of its rows
_VOLATILITY = Ewma(0.94)
_ALLOWANCE, _LIMIT = 0.4, 8.0
_GUARD_ROWS = 60  # the latest rows are kept out of the reference, which a change would otherwise enter
# A window of fewer rows than the first never holds enough extreme rows, so the second takes its place.
_SHORTEST_WINDOW, _LONGER_HISTORY = 150, 500

STATE_SIZE = 5  # numbers that the test carries for each pair


class Alarm(NamedTuple):
    """An alarm of one pair."""

    row: int
    pair: int
    strength: float  # the CUSUM, positive for a rise
    reference_end: int  # a row
    before: float  # the members' balance in the reference: 1 if they are always equally extreme
    after: float  # their balance since the change seems to have begun


def early_warnings(plan: Plan, first_row: int, states: np.ndarray) -> Iterator[Alarm]:
    """Yield the alarms from this row on. The (pair, STATE_SIZE) `states` are those before it, and are advanced."""
    window = int(plan.windows[1][0])
    first_row, length = max(first_row, window), window if window >= _SHORTEST_WINDOW else _LONGER_HISTORY
    if first_row >= len(plan.times):
        return
    sides = {side: place for place, side in enumerate(plan.series_tails)}
    logs = np.full((len(sides), len(plan.times)), np.nan)
    for (name, tail), own_logs in zip(sides, logs, strict=True):
        log_frechet_before(_filtered(plan, name, tail), length, max(first_row - length, 0), own_logs)
    constants = length, min(_GUARD_ROWS, length // 4), -math.log(-math.log(1 - LEVEL)), _ALLOWANCE, _LIMIT
    alarms = np.empty((len(plan.times) // 40 + 1, 5))
    for pair, group in enumerate(plan.groups):
        members = np.array([sides[side] for side in plan.member_tails(group)])
        raised = cusum_of_angles(logs, members, first_row, *constants, states[pair], alarms)
        for row, strength, reference_end, before, after in alarms[:raised].tolist():
            yield Alarm(int(row), pair, strength, int(reference_end), before, after)


def _filtered(plan: Plan, name: str, tail: str) -> np.ndarray:
    """Return a series' moves over their volatility, turned towards its tail, with NaN in rows that have none."""
    moves, filtered = plan.observations_of(name), np.full(len(plan.times), np.nan, np.float32)
    rows = np.flatnonzero(~np.isnan(moves))
    if len(rows) > Ewma.warm_up:
        filtered[rows[Ewma.warm_up :]] = orient_to_upper_tail(_VOLATILITY.standardise(moves[rows]), tail)
    return filtered
