"""Find bad ticks: erroneous prices that jump far from their neighbours and come straight back."""

import numpy as np
import xarray as xr

from tailpipe.panel.sign_correlation import sign_correlations, signs_of

# These values were chosen by judgement. No benchmark measures them.
LOCAL_RETURNS = 20  # returns on each side, from which the local median absolute return is computed
# A jump is at least MULTIPLE local medians and 2%. In a very quiet market, QUIET_MULTIPLE medians and 0.5% suffice.
JUMP_MULTIPLE, QUIET_MULTIPLE = 10, 40
MIN_JUMP, QUIET_MIN_JUMP = 0.02, 0.005
ALWAYS_A_JUMP = 0.4  # a log return that is a jump even where frequent bad ticks inflate the local median
LONGEST_SPIKE, LONGEST_HUGE_SPIKE = 3, 10  # the most consecutive prices in one spike
MAX_REMAINDER = 0.25  # the fraction of a spike's height that may remain after the price comes back
GRADUAL_FRACTION = 0.4  # a spike is gradual if the returns next to it add this fraction of its height
MAX_REAL_SPIKE = 1.0  # no real price makes a log return this large in one step and then comes back
MIN_CORRELATION = 0.3  # the smallest absolute correlation of a related series
CLOSEST_FRACTION = 0.75  # the closest series have at least this fraction of the highest correlation
MAX_RELATED, CORRELATION_STEPS = 10, 150  # the most series compared, and the time steps used on each side of a spike
SHARED_HEIGHT = 0.25  # another series has the same spike if its own is at least this fraction as high
MAX_UNAFFECTED = 0.15  # the fraction of the closest series that may lack a real spike
SHARED_MULTIPLE = 3  # another series' spike counts only if it is this many times that series' median absolute return
OPPOSITE_HEIGHT = 0.5  # a spike is bad if a related series goes the opposite way by this fraction of its height


def jump_sizes(returns: np.ndarray) -> np.ndarray:
    """Return each absolute log return divided by the local threshold for a jump, or 0 if it is clearly too small."""
    sizes, multiples = abs(returns), np.zeros(len(returns))
    nonzero = np.flatnonzero(sizes > 0)  # the zero returns of stale prices would shrink the median
    if len(nonzero) < 3:
        return sizes / ALWAYS_A_JUMP
    width = min(2 * LOCAL_RETURNS + 1, len(nonzero))
    windows = np.lib.stride_tricks.sliding_window_view(sizes[nonzero], width)
    candidates = np.flatnonzero(
        sizes[nonzero] > max(QUIET_MIN_JUMP, min(MIN_JUMP, np.median(sizes[nonzero]) * JUMP_MULTIPLE / 2))
    )
    nearby = windows[np.clip(candidates - LOCAL_RETURNS, 0, len(windows) - 1)]
    medians = np.sort(nearby, axis=1)[:, (width - 1) // 2]
    thresholds = np.maximum(JUMP_MULTIPLE * medians, np.clip(QUIET_MULTIPLE * medians, QUIET_MIN_JUMP, MIN_JUMP))
    multiples[nonzero[candidates]] = sizes[nonzero[candidates]] / np.minimum(thresholds, ALWAYS_A_JUMP)
    return multiples


def bad_ticks(prices: np.ndarray, panel: np.ndarray | None = None, base: np.ndarray | None = None) -> np.ndarray:
    """Return a mask of the prices in one series that jump away and straight back. Missing prices are skipped.

    These are not bad ticks: a permanent jump of any size, a spike that builds or fades over several steps, a spike
    that related series in the (series, time) `panel` also have, and the last price, which may yet prove permanent.
    After rebasing, a bad tick in the `base` rate appears in every series, and is still marked as bad.
    """
    mask = np.zeros(len(prices), dtype=bool)
    rows = np.flatnonzero(prices > 0)
    log_prices = np.log(prices[rows])
    returns = np.diff(log_prices)
    sizes = jump_sizes(returns)
    next_start = 0  # the return that ends one spike cannot start the next
    for out in np.flatnonzero(sizes >= 1).tolist():
        if out < next_start:
            continue
        for back in range(out + 1, min(out + 1 + LONGEST_HUGE_SPIKE, len(returns))):
            # Real markets can fall for days and rebound, so a spike of several prices must be twice as large.
            height = min(abs(returns[out]), abs(returns[back]))
            brief = back - out <= LONGEST_SPIKE and min(sizes[out], sizes[back]) >= 2
            clear = back == out + 1 or brief or height > ALWAYS_A_JUMP
            if clear and abs(log_prices[back + 1] - log_prices[out]) < MAX_REMAINDER * height:
                corners = rows[[out, out + 1, back, back + 1]]
                in_base = base is not None and bad_ticks(base)[corners[1]]
                is_real = abs(returns[out : back + 1]).max() < MAX_REAL_SPIKE and (
                    _is_gradual(returns, out, back, out == next_start)
                    or (panel is not None and not in_base and _is_shared(prices, panel, corners))
                )
                mask[rows[out + 1 : back + 1]] = not is_real
                next_start = back + 1
                break
    return mask


class Ticks:
    """Finds the bad ticks in a prepared panel, comparing each series with the other series."""

    def __init__(self, panel: xr.DataArray) -> None:
        series = panel.to_numpy().T
        self.series = series if series.strides[1] == series.itemsize else np.ascontiguousarray(series)
        # After rebasing, the old base currency's series equals the input's rate for the new base currency.
        self._old_currencies = list(panel.attrs.get("rebased_from", ()))
        self._base = np.flatnonzero(panel.indexes["series"].isin(self._old_currencies[-1:]))

    def of(self, column: int, rows: slice = slice(None)) -> np.ndarray:
        """Return a mask of one series' bad ticks, using only the time steps in `rows`."""
        series = self.series[:, rows]
        if len(self._base):
            return bad_ticks(series[column], series, series[self._base[0]])
        # Without the base rate, a spike in all rebased series may be a bad tick in that rate, so do not compare series.
        return bad_ticks(series[column], None if self._old_currencies else series)


def without_bad_ticks(panel: xr.DataArray) -> xr.DataArray:
    """Return a copy of a panel of prices with NaN in place of the bad ticks."""
    bad = np.transpose(list(map(Ticks(panel).of, range(panel.sizes["series"]))))
    return panel.copy(data=np.where(bad, np.nan, panel.to_numpy()))


def _is_gradual(returns: np.ndarray, out: int, back: int, follows_a_spike: bool) -> bool:
    """Return whether the price was already moving before a spike, kept moving during it, or kept recovering later."""
    away = returns / returns[out]
    before = 0 if follows_a_spike else away[out - 1]
    during, after = abs(np.cumsum(away[out + 1 : back])).max(initial=0), -away[back + 1 : back + 2].sum()
    return bool(max(before, during, after) > GRADUAL_FRACTION)


def _median_absolute(returns: np.ndarray) -> np.ndarray:
    """Return each series' median absolute finite return, or 0 if it has none. NumPy's masked median is too slow."""
    sizes, counts = np.sort(abs(returns)), np.isfinite(returns).sum(axis=1, keepdims=True)
    middles = np.take_along_axis(sizes, np.hstack([counts - 1, counts]) // 2, axis=1)
    return np.where(counts[:, 0], middles.mean(axis=1), 0)


def _is_shared(prices: np.ndarray, panel: np.ndarray, corners: np.ndarray) -> bool:
    """Return whether nearly all of the most correlated series have the same spike, which makes the spike real.

    `corners` holds the indices before, at the start of, at the end of and after the spike. A vendor's faulty day also
    affects many series, but it leaves other related series unchanged or moves them the opposite way.
    """
    near = slice(max(corners[0] - CORRELATION_STEPS, 0), corners[-1] + CORRELATION_STEPS)
    others = panel[(panel[:, corners] > 0).all(axis=1), near]
    others = others[~((others == prices[near]) | np.isnan(others)).all(axis=1)]
    if not len(others):
        return False
    both = np.vstack([prices[near], others])
    with np.errstate(all="ignore"):
        returns, jumps = np.diff(np.log(both)), np.diff(np.log(both[:, corners - near.start]))[:, ::2]
    signs, medians = signs_of(returns), _median_absolute(returns[1:])
    correlation = sign_correlations(signs[:1], signs[1:])[0]
    related = abs(correlation) >= MIN_CORRELATION
    heights = (jumps[1:] / jumps[0]).mean(axis=1) * np.where(related, np.sign(correlation), 1)
    heights[abs(jumps[1:]).mean(axis=1) < SHARED_MULTIPLE * medians] = 0
    if (heights[related] < -OPPOSITE_HEIGHT).any():
        return False
    strength, sharing = abs(correlation), related & (heights >= SHARED_HEIGHT)
    if 0 < sharing.sum() < len(sharing) and np.median(strength[sharing]) > strength[~sharing].max():
        return True  # the spike affects one sector: the series that have it are the more correlated ones
    if related.any():  # if no series is related, compare with all series
        closest = np.argsort(-strength)[:MAX_RELATED]
        heights = heights[closest[strength[closest] >= max(MIN_CORRELATION, CLOSEST_FRACTION * strength.max())]]
    return bool(np.quantile(heights, MAX_UNAFFECTED) >= SHARED_HEIGHT)
