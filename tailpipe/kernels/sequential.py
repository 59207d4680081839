"""The row-by-row test for a change in tail dependence. See monitoring/early_warning.py for what it is for."""

import math

import numpy as np

from tailpipe.kernels.jit import inner, kernel

_FEWEST_RANKED = 50  # earlier values that a row must be ranked among
_FEWEST_SCORES = 40  # in the reference, before the test starts or restarts


@kernel("void(f4[::1], i8, i8, f8[::1])")
def log_frechet_before(values: np.ndarray, length: int, first: int, out: np.ndarray) -> None:
    """From row `first` on, rank each value among the `length` rows before it, and fill in its log Fréchet value.

    A missing value, or one with too few before it, gives NaN.
    """
    for row in range(first, len(values)):
        value, earlier = values[row], values[max(row - length, 0) : row]
        halves_below = known = np.int32(0)
        for other in earlier:
            halves_below += np.int32(other < value) + np.int32(other <= value)
            known += np.int32(other == other)
        usable = value == value and known >= _FEWEST_RANKED
        out[row] = -math.log(-math.log((halves_below + 1) / (2 * known + 2))) if usable else np.nan


@inner
def _balance(scores: np.ndarray) -> float:
    """Return the mean ratio, on the Fréchet scale, of the less extreme member of a pair to the more extreme one."""
    total = 0.0
    for score in scores:
        total += math.exp(score)
    return total / len(scores)


@kernel("i8(f8[:, ::1], i8[::1], i8, i8, i8, f8, f8, f8, f8[::1], f8[:, ::1])")
def watch_angles(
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
    """Run a two-sided CUSUM over one group from row `first` on, and return the number of alarms.

    `logs` holds (series, row) log Fréchet values. A row in which some member passes `tail_from` is scored by how
    close the members are, and that score is ranked among those of the `length` rows before, less the last `guard`.
    `state` is carried from call to call: the sums for a rise and for a fall, the rows at which each last was 0,
    and the row at which the reference begins. An alarm fills a line of `alarms` with its row, its signed sum,
    the reference's last row, and the members' balance in the reference and since the sum left 0.
    """
    begin = max(first - length, 0)
    rows, scores = np.empty(logs.shape[1] - begin, np.int64), np.empty(logs.shape[1] - begin, np.float32)
    count = oldest = newest = raised = 0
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
        score = np.float32(-spread)
        rows[count], scores[count] = row, score
        count += 1
        if row < first:
            continue
        while oldest < count - 1 and rows[oldest] < max(row - length, state[4]):
            oldest += 1
        while rows[newest] < row - guard:
            newest += 1
        size = newest - oldest
        if size < _FEWEST_SCORES:
            state[2] = state[3] = row
            continue
        halves_below = np.int32(0)
        for other in scores[oldest:newest]:
            halves_below += np.int32(other < score) + np.int32(other <= score)
        standardised = (halves_below - size) / (size + 1) * math.sqrt(3)
        for side in range(2):
            # A short reference is itself off by chance, so it gets more allowance.
            state[side] = max(state[side] + (1 - 2 * side) * standardised - allowance - 4 / size, 0.0)
            if state[side] == 0:
                state[2 + side] = row
            elif state[side] >= limit:
                since = count - 1
                while since > oldest and rows[since - 1] > state[2 + side]:
                    since -= 1
                alarms[raised, 0], alarms[raised, 1] = row, (1 - 2 * side) * state[side]
                alarms[raised, 2] = rows[newest - 1]
                alarms[raised, 3] = _balance(scores[oldest:newest])
                alarms[raised, 4] = _balance(scores[since:count])
                raised += 1
                # The reference starts anew, so that a lasting change is announced once.
                state[0] = state[1] = 0.0
                state[2] = state[3] = state[4] = row + 1
                break
    return raised
