"""Find moves that are too large for their neighbourhood, and the bad ticks among them."""

import re

import numpy as np
import xarray as xr

from tailpipe.panel.sign_correlation import correlations, signs_of

# These values are judgements, which no benchmark measures.
NEIGHBOURS = 20  # moves either side that set the usual size
# A jump is this many usual moves, and at least 2%; in a very quiet market QUIET_MULTIPLE and 0.5% will do.
MULTIPLE, QUIET_MULTIPLE = 10, 40
FLOOR, QUIET_FLOOR = 0.02, 0.005
ALWAYS_A_JUMP = 0.4  # in log price: where bad ticks crowd, they are themselves the usual move
LONGEST_SPIKE, LONGEST_HUGE_SPIKE = 3, 10  # prices
LEFT_OVER = 0.25  # the share of a spike that may remain after the way back
SLOW = 0.4  # the share of a spike's height that a neighbouring move adds, if the way out or back takes days
NEVER_REAL = 1.0  # in log price: no market moves so far in one step and then comes back
RELATED, NEARLY_AS_RELATED = 0.3, 0.75  # a correlation, and a share of the highest one
MOST_RELATIVES, RELATION_ROWS = 10, 150  # the rows are those either side of a spike
SHARED, LEFT_BEHIND = 0.25, 0.15  # the share of a spike that relatives have, but for this share of them
UNUSUAL = 3  # of its own usual moves, for a series to share a spike at all
OPPOSITE = 0.5  # of a spike's size, in a related series that goes the other way
REBASED = "Turned units per {} into prices in {}."  # a note of the reading, which a store keeps with its panel


def jump_sizes(moves: np.ndarray) -> np.ndarray:
    """Return each log return as a multiple of the smallest jump at its place, or 0 if it is too small to matter."""
    sizes, multiples = abs(moves), np.zeros(len(moves))
    moved = np.flatnonzero(sizes > 0)  # stale prices would make every move look large
    if len(moved) < 3:
        return sizes / ALWAYS_A_JUMP
    width = min(2 * NEIGHBOURS + 1, len(moved))
    windows = np.lib.stride_tricks.sliding_window_view(sizes[moved], width)
    places = np.flatnonzero(sizes[moved] > max(QUIET_FLOOR, min(FLOOR, np.median(sizes[moved]) * MULTIPLE / 2)))
    nearby = windows[np.clip(places - NEIGHBOURS, 0, len(windows) - 1)]
    usual = np.sort(nearby, axis=1)[:, (width - 1) // 2]
    smallest = np.maximum(MULTIPLE * usual, np.clip(QUIET_MULTIPLE * usual, QUIET_FLOOR, FLOOR))
    multiples[moved[places]] = sizes[moved[places]] / np.minimum(smallest, ALWAYS_A_JUMP)
    return multiples


def bad_ticks(prices: np.ndarray, panel: np.ndarray | None = None, base: np.ndarray | None = None) -> np.ndarray:
    """Mark the prices of one series that jump away and straight back. Missing prices are passed over.

    A move that stays, however large, is no bad tick. Nor is one that takes days, one that related series of the
    (series, row) `panel` share, or the last price, whose sequel is unknown. A bad tick of the `base` rate, by which
    all series were multiplied, is in all of them and still bad.
    """
    mask = np.zeros(len(prices), dtype=bool)
    rows = np.flatnonzero(prices > 0)
    log_prices = np.log(prices[rows])
    moves = np.diff(log_prices)
    sizes = jump_sizes(moves)
    free = 0  # the way back from one spike is not the start of the next
    for out in np.flatnonzero(sizes >= 1).tolist():
        if out < free:
            continue
        for back in range(out + 1, min(out + 1 + LONGEST_HUGE_SPIKE, len(moves))):
            # Markets do fall for days and rebound, so a spike of several prices must be twice as clear.
            height = min(abs(moves[out]), abs(moves[back]))
            brief = back - out <= LONGEST_SPIKE and min(sizes[out], sizes[back]) >= 2
            clear = back == out + 1 or brief or height > ALWAYS_A_JUMP
            if clear and abs(log_prices[back + 1] - log_prices[out]) < LEFT_OVER * height:
                corners = rows[[out, out + 1, back, back + 1]]
                of_base = base is not None and bad_ticks(base)[corners[1]]
                is_real = abs(moves[out : back + 1]).max() < NEVER_REAL and (
                    _takes_days(moves, out, back, out == free)
                    or (panel is not None and not of_base and _is_shared(prices, panel, corners))
                )
                mask[rows[out + 1 : back + 1]] = not is_real
                free = back + 1
                break
    return mask


class Ticks:
    """Ticks finds the bad ticks of a prepared panel's series, each judged among the others."""

    def __init__(self, panel: xr.DataArray) -> None:
        self.series = np.ascontiguousarray(panel.to_numpy().T)
        notes = (re.fullmatch(REBASED.format("(.+)", "(.+)"), note) for note in panel.attrs.get("reading", ()))
        # After rebasing, the series of the old currency is the new one's rate as it was read.
        self._old_currencies = [found[1] for found in notes if found and found[1] != found[2]]
        self._base = np.flatnonzero(panel.indexes["series"].isin(self._old_currencies[-1:]))

    def of(self, column: int, rows: slice = slice(None)) -> np.ndarray:
        """Mark the bad ticks of one series, from these rows alone."""
        series = self.series[:, rows]
        if len(self._base):
            return bad_ticks(series[column], series, series[self._base[0]])
        return bad_ticks(series[column], None if self._old_currencies else series)  # any spike may be the base's


def without_bad_ticks(panel: xr.DataArray) -> xr.DataArray:
    """Return a panel of prices with its bad ticks missing."""
    bad = np.transpose(list(map(Ticks(panel).of, range(panel.sizes["series"]))))
    return panel.copy(data=np.where(bad, np.nan, panel.to_numpy()))


def _takes_days(moves: np.ndarray, out: int, back: int, follows_a_spike: bool) -> bool:
    """Tell whether the price was already on its way before a spike, went on during it, or is not back after it."""
    away = moves / moves[out]
    before = 0 if follows_a_spike else away[out - 1]
    during, after = abs(np.cumsum(away[out + 1 : back])).max(initial=0), -away[back + 1 : back + 2].sum()
    return bool(max(before, during, after) > SLOW)


def _median_sizes(moves: np.ndarray) -> np.ndarray:
    """Return the median size of each series' finite moves, or 0. NumPy's masked median would take most of a check."""
    sizes, counts = np.sort(abs(moves)), np.isfinite(moves).sum(axis=1, keepdims=True)
    middles = np.take_along_axis(sizes, np.hstack([counts - 1, counts]) // 2, axis=1)
    return np.where(counts[:, 0], middles.mean(axis=1), 0)


def _is_shared(prices: np.ndarray, panel: np.ndarray, corners: np.ndarray) -> bool:
    """Tell whether nearly all of a series' closest relatives go out and come back with it, between these four rows.

    A vendor's faulty day spoils many series too, but leaves others untouched or sends them the other way.
    """
    near = slice(max(corners[0] - RELATION_ROWS, 0), corners[-1] + RELATION_ROWS)
    others = panel[(panel[:, corners] > 0).all(axis=1), near]
    others = others[~((others == prices[near]) | np.isnan(others)).all(axis=1)]
    if not len(others):
        return False
    both = np.vstack([prices[near], others])
    with np.errstate(all="ignore"):
        moves, jumps = np.diff(np.log(both)), np.diff(np.log(both[:, corners - near.start]))[:, ::2]
    signs, usual = signs_of(moves), _median_sizes(moves[1:])
    relation = correlations(signs[:1], signs[1:])[0]
    related = abs(relation) >= RELATED
    shares = (jumps[1:] / jumps[0]).mean(axis=1) * np.where(related, np.sign(relation), 1)
    shares[abs(jumps[1:]).mean(axis=1) < UNUSUAL * usual] = 0
    if (shares[related] < -OPPOSITE).any():
        return False
    closeness, sharing = abs(relation), related & (shares >= SHARED)
    if 0 < sharing.sum() < len(sharing) and np.median(closeness[sharing]) > closeness[~sharing].max():
        return True  # a sector
    if related.any():  # else all others stand in for them
        closest = np.argsort(-closeness)[:MOST_RELATIVES]
        shares = shares[closest[closeness[closest] >= max(RELATED, NEARLY_AS_RELATED * closeness.max())]]
    return bool(np.quantile(shares, LEFT_BEHIND) >= SHARED)
