"""Judge each row at once against the latest window that ended before it.

On the Fréchet scale of that window, the sum over a group's d members exceeds r in about d of r rows, whatever
their dependence. So that sum says how rare a row is.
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

MOST_RARE = 1e9  # rows; a move beyond the end of a fitted tail counts as this rare
# These are judgements. A series with too few moves in a window is judged by a longer history, which is renewed often.
_FEWEST_IN_WINDOW, _LONGER_HISTORY, _RENEWAL_ROWS = 80, 1000, 20


class ExtremeRow(NamedTuple):
    """A row that is extreme for some groups."""

    row: int
    window: int  # that it was judged against
    groups: list[tuple[int, float, float]]  # each one's position, radius and rarity in rows
    rarities: dict[tuple[str, str], float]  # of each series and tail on its own


def extreme_rows(
    plan: Plan, first_row: int, least_rarity: int, status: np.ndarray, threshold: np.ndarray
) -> Iterator[ExtremeRow]:
    """Yield the extreme rows from this one on, given each cell's status and threshold.

    A row must reach the cell's threshold, if it has one, and be rarer than one in `least_rarity`. A group is judged
    even if its window was too short or too tied to test, unless a member has no move in the window or the row.
    """
    method = plan.settings.path
    places = {side: place for place, side in enumerate(plan.series_tails)}
    sizes = np.array([len(group) for group in plan.groups])
    members = np.full((sizes.max(), len(sizes)), -1)  # a smaller group is padded with a series of zeros
    for pair, group in enumerate(plan.groups):
        members[: len(group), pair] = [places[side] for side in plan.member_tails(group)]
    stops = np.append(plan.windows[1], len(plan.times))
    for window in np.flatnonzero(stops[1:] > np.maximum(stops[:-1], first_row)).tolist():
        rows = slice(stops[window], stops[window + 1])
        values, frechet = np.zeros((2, len(places) + 1, rows.stop - rows.start))
        for side, place in places.items():
            values[place], frechet[place] = _on_window_scale(plan, *side, window, rows)
        finished, own_rows = ~np.isin(status[:, window], UNFINISHED), slice(plan.windows[0][window], rows.start)
        in_window = np.array([not np.isnan(plan.observations_of(name)[own_rows]).all() for name, _ in places])
        for offset in np.flatnonzero(frechet.max(axis=0) >= least_rarity).tolist():
            rarities = frechet[members, offset].sum(axis=0) / sizes
            radii = norm((frechet if method.margins == "rank" else values)[members, offset], method.norm)
            in_row = ~np.isnan([plan.observations_of(name)[rows.start + offset] for name, _ in places])
            judged = finished & np.append(in_window | in_row, True)[members].all(axis=0)
            pairs = np.flatnonzero(judged & (rarities >= least_rarity) & ~(radii < threshold[:, window]))
            if len(pairs) and rows.start + offset >= first_row:
                groups = list(zip(pairs.tolist(), radii[pairs].tolist(), rarities[pairs].tolist(), strict=True))
                yield ExtremeRow(
                    int(rows.start + offset),
                    window,
                    groups,
                    dict(zip(places, frechet[:, offset].tolist(), strict=False)),
                )


def undoes(move: float, previous: float) -> bool:
    """Say whether a move takes back nearly all of the previous one."""
    return bool(abs(move + previous) < MAX_REMAINDER * abs(previous))


def unjudged_series(plan: Plan) -> list[str]:
    """Name the series that have a value in the last row, and too short a history to say whether its move is extreme."""
    last, stops = len(plan.times) - 1, plan.windows[1]
    start = stops[stops <= last].max(initial=stops[0])
    renewed = start + max(last - start, 0) // _RENEWAL_ROWS * _RENEWAL_ROWS
    known = ~np.isnan(plan.panel.to_numpy())
    moves = known[:renewed].sum(axis=0) - (plan.panel.attrs["values"] != "raw")
    return list(plan.panel["series"].to_numpy()[known[last] & (moves < fewest_moves(plan))])


def fewest_moves(plan: Plan) -> int:
    """Return the number of moves that a window or a history must hold."""
    return FEWEST_OBSERVATIONS + volatility_of(plan.settings.path).warm_up


def _on_window_scale(plan: Plan, name: str, tail: str, window: int, rows: slice) -> np.ndarray:
    """Return a series' turned moves in the rows after a window, and their Fréchet values by that window."""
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
    """Return turned moves, and their Fréchet values by the past. Both are 0 without a move or enough past."""
    known, scaled = ~np.isnan(moves), np.zeros((2, len(moves)))
    if known.any() and len(past) >= fewest_moves(plan):
        series = orient_to_upper_tail(
            volatility_of(plan.settings.path).standardise(np.concatenate([past, moves[known]])), tail
        )
        earlier, values = np.split(series, [-int(known.sum())])
        law = ParetoTail(earlier, np.argsort(-earlier))
        chances = law.predictive_probabilities(values)
        if np.isnan(law.shape) and (kind := plan.panel.attrs["values"]) != "raw":
            # Ties leave a peg no law, and ranks cannot tell its break from any other record.
            largest = np.maximum.accumulate(np.append(abs(past).max(), abs(moves[known][:-1])))
            chances[
                orient_to_upper_tail(moves[known], tail)
                > np.maximum(JUMP_MULTIPLE * largest, QUIET_MIN_JUMP * (kind == "prices"))
            ] = 0
        scaled[:, known] = values, -1 / np.log1p(-np.maximum(chances, 1 / MOST_RARE))
    return scaled
