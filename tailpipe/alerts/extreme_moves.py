"""Detect extreme moves by comparing each time step with the latest window that ended before it.

On that window's Fréchet scale, the sum over a group's d members exceeds r with probability about d / r, whatever
their dependence. So the sum divided by d estimates the return period in time steps, called the rarity here.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailpipe.estimates.tails import ParetoTail
from tailpipe.method.members import orient_to_upper_tail
from tailpipe.method.sample import FEWEST_OBSERVATIONS, norm
from tailpipe.method.status import UNFINISHED
from tailpipe.method.volatility import volatility_of
from tailpipe.panel.ticks import JUMP_MULTIPLE, MAX_REMAINDER, QUIET_MIN_JUMP
from tailpipe.store.plan import Plan

MOST_RARE = 1e9  # the rarity given to a value beyond the end point of a fitted tail
# Chosen by judgement. If a window has too few observations of a series, a longer, often refitted history is used.
_FEWEST_IN_WINDOW, _LONGER_HISTORY, _RENEWAL_ROWS = 80, 1000, 20


class ExtremeRow(NamedTuple):
    """A time step that is extreme for at least one group."""

    row: int
    window: int  # the window that it was compared with
    groups: list[tuple[int, float, float]]  # each group's index, radius and rarity
    rarities: dict[tuple[str, str], float]  # of each series and tail on its own


def extreme_rows(
    plan: Plan, first_row: int, least_rarity: int, status: np.ndarray, threshold: np.ndarray
) -> Iterator[ExtremeRow]:
    """Yield the extreme time steps from `first_row` on, given each cell's status and threshold.

    A step must reach the cell's threshold, if any, and be rarer than 1 in `least_rarity`. A group is checked even if
    its window was too short or had too many ties to test, unless a member has no data in the window or at the step.
    """
    method = plan.settings.path
    indices = {side: index for index, side in enumerate(plan.series_tails)}
    sizes = np.array([len(group) for group in plan.groups])
    members = np.full((sizes.max(), len(sizes)), -1)  # a smaller group is padded with a series of zeros
    for pair, group in enumerate(plan.groups):
        members[: len(group), pair] = [indices[side] for side in plan.member_tails(group)]
    stops = np.append(plan.windows[1], len(plan.times))
    for window in np.flatnonzero(stops[1:] > np.maximum(stops[:-1], first_row)).tolist():
        rows = slice(stops[window], stops[window + 1])
        values, frechet = np.zeros((2, len(indices) + 1, rows.stop - rows.start))
        for side, index in indices.items():
            values[index], frechet[index] = _on_window_scale(plan, *side, window, rows)
        finished, window_rows = ~np.isin(status[:, window], UNFINISHED), slice(plan.windows[0][window], rows.start)
        in_window = np.array([not np.isnan(plan.observations_of(name)[window_rows]).all() for name, _ in indices])
        for offset in np.flatnonzero(frechet.max(axis=0) >= least_rarity).tolist():
            rarities = frechet[members, offset].sum(axis=0) / sizes
            radii = norm((frechet if method.margins == "rank" else values)[members, offset], method.norm)
            in_row = ~np.isnan([plan.observations_of(name)[rows.start + offset] for name, _ in indices])
            testable = finished & np.append(in_window | in_row, True)[members].all(axis=0)
            pairs = np.flatnonzero(testable & (rarities >= least_rarity) & ~(radii < threshold[:, window]))
            if len(pairs) and rows.start + offset >= first_row:
                groups = list(zip(pairs.tolist(), radii[pairs].tolist(), rarities[pairs].tolist(), strict=True))
                by_series = dict(zip(indices, frechet[:, offset].tolist(), strict=False))
                yield ExtremeRow(int(rows.start + offset), window, groups, by_series)


def undoes(move: float, previous: float) -> bool:
    """Return whether a change reverses the previous one, leaving less than the fraction `MAX_REMAINDER` of it."""
    return bool(abs(move + previous) < MAX_REMAINDER * abs(previous))


def too_short_series(plan: Plan) -> list[str]:
    """Return the series that have a value at the last time step but too little history to detect an extreme move."""
    last, stops = len(plan.times) - 1, plan.windows[1]
    start = stops[stops <= last].max(initial=stops[0])
    renewed = start + max(last - start, 0) // _RENEWAL_ROWS * _RENEWAL_ROWS
    known = ~np.isnan(plan.panel.to_numpy())
    moves = known[:renewed].sum(axis=0) - (plan.panel.attrs["values"] != "raw")
    return list(plan.panel["series"].to_numpy()[known[last] & (moves < fewest_moves(plan))])


def fewest_moves(plan: Plan) -> int:
    """Return the minimum number of earlier observations needed to detect an extreme move."""
    return FEWEST_OBSERVATIONS + volatility_of(plan.settings.path).warm_up


def _on_window_scale(plan: Plan, name: str, tail: str, window: int, rows: slice) -> np.ndarray:
    """Return a series' observations after a window, signed so that large is extreme, and on its Fréchet scale."""
    moves, past = plan.observations_of(name), plan.series([name], window)[0].values
    if len(past) >= _FEWEST_IN_WINDOW or np.isnan(moves[rows]).all():
        return _on_scale_of(past, moves[rows], plan, tail)
    parts = []
    for start in range(rows.start, rows.stop, _RENEWAL_ROWS):
        history = moves[max(start - _LONGER_HISTORY, 0) : start]
        part = moves[start : min(start + _RENEWAL_ROWS, rows.stop)]
        parts.append(_on_scale_of(history[~np.isnan(history)], part, plan, tail))
    return np.hstack(parts)


def _on_scale_of(past: np.ndarray, moves: np.ndarray, plan: Plan, tail: str) -> np.ndarray:
    """Return the observations `moves`, signed so that large is extreme, and their values on a Fréchet scale.

    The scale is fitted to `past`. A Fréchet value is 0 if its observation is missing or `past` is too short.
    """
    known, scaled = ~np.isnan(moves), np.zeros((2, len(moves)))
    if known.any() and len(past) >= fewest_moves(plan):
        series = volatility_of(plan.settings.path).standardise(np.concatenate([past, moves[known]]))
        earlier, values = np.split(orient_to_upper_tail(series, tail), [-int(known.sum())])
        pareto = ParetoTail(earlier, np.argsort(-earlier))
        probabilities = pareto.predictive_probabilities(values)
        if np.isnan(pareto.shape) and (kind := plan.panel.attrs["values"]) != "raw":
            # A pegged series has too many ties for a Pareto fit, and by rank a broken peg is just another record.
            largest = np.maximum.accumulate(np.append(abs(past).max(), abs(moves[known][:-1])))
            jump = np.maximum(JUMP_MULTIPLE * largest, QUIET_MIN_JUMP * (kind == "prices"))
            probabilities[orient_to_upper_tail(moves[known], tail) > jump] = 0
        scaled[:, known] = values, -1 / np.log1p(-np.maximum(probabilities, 1 / MOST_RARE))
    return scaled
