"""Sequential CUSUM tests for a change in dependence, used by early_warning.py and market.py in alerts/."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

_FEWEST_RANKED = 50  # the number of earlier values needed to rank an observation
_FEWEST_SCORES = 40  # the size that the reference sample needs before the test starts or restarts
_COUNTED_DIRECTLY = 1024  # up to about this many values, comparing all of them is faster than a tree


@inner
def _bisect(keys: np.ndarray, value: float, or_equal: bool) -> int:
    """Count the ascending keys below `value`, or also equal to it. This compiles faster than `np.searchsorted`."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < value or (or_equal and keys[middle] == value):
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _twice_count_below(values: np.ndarray, at: int, oldest: int, newest: int, index: tuple) -> int:
    """Return twice the number of `values[oldest:newest]` that are below `values[at]`, with a tie counted as a half.

    `at`, `oldest` and `newest` must not decrease from one call to the next. A long window is counted in logarithmic
    time, by a Fenwick tree over sorted keys. The keys are rebuilt whenever the window has advanced by its own length.
    """
    value, total = values[at], np.int32(0)
    if newest - oldest <= _COUNTED_DIRECTLY:
        for other in values[oldest:newest]:
            total += np.int32(other < value) + np.int32(other <= value)
        return int(total)
    key_buffer, tree, bounds = index  # `bounds` holds the range that has keys, then the range counted in the tree
    if at >= bounds[1]:
        bounds[0], bounds[1], bounds[2], bounds[3] = oldest, min(2 * at - oldest, len(values)), oldest, oldest
        for place, key in enumerate(np.sort(values[oldest : bounds[1]])):
            key_buffer[place], tree[place + 1] = key, 0
    keys = key_buffer[: bounds[1] - bounds[0]]
    for first, stop, change in (bounds[3], newest, 1), (bounds[2], oldest, -1):
        for other in values[first:stop]:
            node = _bisect(keys, other, True)
            while node <= len(keys):
                tree[node] += change
                node += node & -node
    bounds[2], bounds[3] = oldest, newest
    for or_equal in False, True:
        node = _bisect(keys, value, or_equal)
        while node:
            total += tree[node]
            node -= node & -node
    return int(total)


@inner
def _empty_index(length: int) -> tuple:
    """Return the scratch space of `_twice_count_below`, for windows that start at most `length` positions back."""
    return np.empty(2 * length, np.float32), np.empty(2 * length + 1, np.int32), np.zeros(4, np.int64)


@kernel("void(f4[::1], i8, i8, f8[::1])")
def log_frechet_before(values: np.ndarray, length: int, first: int, out: np.ndarray) -> None:
    """Fill `out[first:]` with the log of each value's unit Fréchet score, from its rank among the `length` before it.

    `out` is left unchanged where the value is missing or too few values precede it.
    """
    rows, known, index = np.empty(len(values), np.int64), np.empty(len(values), np.float32), _empty_index(length)
    count = oldest = 0
    for row in range(max(first - length, 0), len(values)):
        rows[count], known[count] = row, values[row]
        count += values[row] == values[row]
    for at in range(count):
        while rows[oldest] < rows[at] - length:
            oldest += 1
        if rows[at] >= first and at - oldest >= _FEWEST_RANKED:
            twice_below = _twice_count_below(known[:count], at, oldest, at, index)
            out[rows[at]] = -math.log(-math.log((twice_below + 1) / (2 * (at - oldest) + 2)))


@inner
def _mean_ratio(scores: np.ndarray) -> float:
    """Return the mean ratio, on the Fréchet scale, of the less extreme member of a pair to the more extreme one."""
    total = 0.0
    for score in scores:
        total += math.exp(score)
    return total / len(scores)


@kernel("i8(f8[:, ::1], i8[::1], i8, i8, i8, f8, f8, f8, f8[::1], f8[:, ::1])")
def cusum_of_angles(
    logs: np.ndarray,
    members: np.ndarray,
    first: int,
    length: int,
    guard: int,
    tail_from: float,
    allowance: float,
    limit: float,
    state: np.ndarray,
    alarms: np.ndarray,
) -> int:
    """Run a two-sided CUSUM test on one group's angles from time step `first` on, and return the number of alarms.

    `logs` holds (series, time) log Fréchet values. Each time step at which some member exceeds `tail_from` gets a score
    for how close the members are to each other. The score is ranked within a reference sample: the scores of the
    previous `length` time steps, without the last `guard`.

    `state` is carried from call to call. It holds the upward and downward sums, the time step at which each sum was
    last 0, and the start of the reference sample. Each alarm fills a row of `alarms` with its time step, the signed
    sum, the reference sample's last time step, and `_mean_ratio` in the reference sample and since the sum was 0.
    """
    begin = max(first - length, 0)
    rows, scores = np.empty(logs.shape[1] - begin, np.int64), np.empty(logs.shape[1] - begin, np.float32)
    count = oldest = newest = alarm_count = 0
    for row in range(begin, logs.shape[1]):
        total, above = 0.0, 0
        for member in members:
            total += logs[member, row]
            above += logs[member, row] > tail_from
        if not above or total != total:
            continue
        spread = 0.0
        for member in members:
            spread += abs(logs[member, row] - total / len(members))
        rows[count], scores[count] = row, -spread
        count += 1
    index = _empty_index(length)
    for at in range(count):
        row = rows[at]
        if row < first:
            continue
        while oldest < at and rows[oldest] < max(row - length, state[4]):
            oldest += 1
        while rows[newest] < row - guard:
            newest += 1
        size = newest - oldest
        if size < _FEWEST_SCORES:
            state[2] = state[3] = row
            continue
        twice_below = _twice_count_below(scores[:count], at, oldest, newest, index)
        standardised = (twice_below - size) / (size + 1) * math.sqrt(3)
        for side in range(2):
            # A small reference sample has more sampling error, so the allowance is larger.
            state[side] = max(state[side] + (1 - 2 * side) * standardised - allowance - 4 / size, 0.0)
            if state[side] == 0:
                state[2 + side] = row
            elif state[side] >= limit:
                since = at
                while since > oldest and rows[since - 1] > state[2 + side]:
                    since -= 1
                alarms[alarm_count, 0], alarms[alarm_count, 1] = row, (1 - 2 * side) * state[side]
                alarms[alarm_count, 2] = rows[newest - 1]
                alarms[alarm_count, 3] = _mean_ratio(scores[oldest:newest])
                alarms[alarm_count, 4] = _mean_ratio(scores[since : at + 1])
                alarm_count += 1
                # Restart the reference sample, so that a lasting change is announced only once.
                state[0] = state[1] = 0.0
                state[2] = state[3] = state[4] = row + 1
                break
    return alarm_count


@kernel("void(f8[::1], f8, f8, f8, f4[::1])")
def divide_by_clipped_ewma(changes: np.ndarray, variance: float, decay: float, clip: float, out: np.ndarray) -> None:
    """Divide each change by the EWMA volatility before it. Changes enter the EWMA clipped at `clip` volatilities."""
    for row, change in enumerate(changes):
        out[row] = change / math.sqrt(variance)
        variance = decay * variance + (1 - decay) * min(change * change, clip * clip * variance)


@kernel("i8(f8[::1], i8, i8, i8, f8, f8, f8, f8[:, ::1])")
def cusum_of_mean(
    scores: np.ndarray,
    length: int,
    guard: int,
    fewest: int,
    clip: float,
    allowance: float,
    limit: float,
    alarms: np.ndarray,
) -> int:
    """Run a two-sided CUSUM test for a change in the mean of the scores, and return the number of alarms.

    Each score is standardised by a reference sample and then clipped. The reference sample is the previous `length`
    scores without the last `guard`, and must hold at least `fewest`. Each alarm fills a row of `alarms` with its
    position, the signed sum, the start and stop of the reference sample, and the position at which the sum left 0.
    """
    totals, squares = np.zeros(len(scores) + 1), np.zeros(len(scores) + 1)
    sums, since = np.zeros(2), np.zeros(2, np.int64)
    restart = alarm_count = 0
    for at, score in enumerate(scores):
        totals[at + 1], squares[at + 1] = totals[at] + score, squares[at] + score * score
        oldest, newest = max(at - length, restart), at - guard
        size, variance, mean = newest - oldest, 0.0, 0.0
        if size >= fewest:
            mean = (totals[newest] - totals[oldest]) / size
            variance = (squares[newest] - squares[oldest]) / size - mean * mean
        if variance < 1e-9:
            since[0] = since[1] = at + 1
            continue
        standardised = min(max((score - mean) / math.sqrt(variance), -clip), clip)
        for side in range(2):
            # A small reference sample has more sampling error, so the allowance is larger.
            sums[side] = max(sums[side] + (1 - 2 * side) * standardised - allowance - 16 / size, 0.0)
            if sums[side] == 0:
                since[side] = at + 1
            elif sums[side] >= limit:
                alarms[alarm_count, 0], alarms[alarm_count, 1] = at, (1 - 2 * side) * sums[side]
                alarms[alarm_count, 2], alarms[alarm_count, 3], alarms[alarm_count, 4] = oldest, newest, since[side]
                alarm_count += 1
                sums[0] = sums[1] = 0.0
                restart = at + 1
                break
    return alarm_count
