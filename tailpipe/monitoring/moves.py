"""Judge each row at once against the latest window that ended before it.

On the Fréchet scale of that window, the sum over a group's d members exceeds r in about d of r rows, whatever
their dependence. So that sum says how rare a row is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailpipe.estimates.tails import ParetoTail
from tailpipe.method.members import turned
from tailpipe.method.sample import FEWEST_OBSERVATIONS, norm
from tailpipe.method.status import WITH_PATH
from tailpipe.method.volatility import volatility_of
from tailpipe.panel.ticks import LEFT_OVER
from tailpipe.store.plan import Plan

MOST_RARE = 1e9  # rows; a move beyond the end of a fitted tail counts as this rare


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

    A row must reach the cell's threshold, if it has one, and be rarer than one in `least_rarity`.
    """
    method = plan.settings.path
    places = {side: place for place, side in enumerate(plan.sides)}
    sizes = np.array([len(group) for group in plan.groups])
    members = np.full((sizes.max(), len(sizes)), -1)  # a smaller group is padded with a series of zeros
    for pair, group in enumerate(plan.groups):
        members[: len(group), pair] = [places[side] for side in plan.sides_of(group)]
    stops = np.append(plan.windows[1], len(plan.times))
    for window in np.flatnonzero(stops[1:] > np.maximum(stops[:-1], first_row)).tolist():
        rows = slice(stops[window], stops[window + 1])
        values, frechet = np.zeros((2, len(places) + 1, rows.stop - rows.start))
        for side, place in places.items():
            values[place], frechet[place] = _on_window_scale(plan, *side, window, rows)
        judged = np.isin(status[:, window], WITH_PATH)
        for offset in np.flatnonzero(frechet.max(axis=0) >= least_rarity).tolist():
            rarities = frechet[members, offset].sum(axis=0) / sizes
            radii = norm((frechet if method.margins == "rank" else values)[members, offset], method.norm)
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
    return bool(abs(move + previous) < LEFT_OVER * abs(previous))


def _on_window_scale(plan: Plan, name: str, tail: str, window: int, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return a series' turned moves in the rows after a window, and their Fréchet values by that window.

    Both are 0 where it has no move, or too few in the window.
    """
    volatility, moves = volatility_of(plan.settings.path), plan.moves(name)[rows]
    past, known = plan.series([name], window)[0].values, ~np.isnan(moves)
    values, frechet = np.zeros((2, len(moves)))
    if not known.any() or len(past) < FEWEST_OBSERVATIONS + volatility.warm_up:
        return values, frechet
    series = turned(volatility.standardise(np.concatenate([past, moves[known]])), tail)
    past, values[known] = np.split(series, [-int(known.sum())])
    chances = ParetoTail(past, np.argsort(-past)).predictive_chances(values[known])
    frechet[known] = -1 / np.log1p(-np.maximum(chances, 1 / MOST_RARE))
    return values, frechet
