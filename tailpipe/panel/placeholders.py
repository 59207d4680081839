"""Find numbers such as -999 that are used as codes for a missing value."""

import re

import numpy as np

# These values were chosen by judgement. No benchmark measures them.
MIN_REPEATS = 3  # the fewest repeats of a value that is not a well-known code
NEIGHBOURS = 10  # the nearest distinct values, from which the typical spacing is estimated
MAX_CODES = 3  # the most codes at each end of a series' range
SPARSE_FRACTION = 0.02  # a distribution is sparse near an end if less than this fraction of the values lie there
HUGE = 1e20  # a larger number is a fill value, such as netCDF's 9.97e36


def find_placeholders(values: np.ndarray) -> list[float]:
    """Return a series' extreme values that are far from the other values, and are repeated or a well-known code."""
    confirmed: list[float] = []
    present = values[~np.isnan(values)]
    for sign in (1, -1):
        rest = sign * present  # flip the sign, so that the end being examined is the minimum
        candidates: list[float] = []
        while len(rest) and len(candidates) < MAX_CODES:
            end = rest.min()
            at_end = rest == end
            count, rest = int(at_end.sum()), rest[~at_end]
            candidates.append(float(sign * end))
            if not len(rest) or (count < MIN_REPEATS and not _is_known_code(end)):
                break
            # If an inner value such as -999 is a code, then so is any value beyond it, such as -9999.
            if _is_isolated(end, count, rest):
                confirmed += [code for code in candidates if code not in confirmed]
    return confirmed


def _is_known_code(value: float) -> bool:
    return abs(value) >= HUGE or bool(re.fullmatch(r"99+(\.9+)?|3276[78]", f"{abs(value):.7g}"))


def _is_isolated(end: float, count: int, rest: np.ndarray) -> bool:
    """Return whether a gap separates the value `end`, which occurs `count` times, from the larger values `rest`."""
    distinct = np.unique(rest)
    gap, is_known = distinct[0] - end, _is_known_code(end)
    if is_known and abs(end) > 1.5 * abs(rest).max():
        return True
    if count < MIN_REPEATS or len(distinct) <= NEIGHBOURS:
        return False
    spacings = np.diff(distinct[: NEIGHBOURS + 1])
    if end < 0 <= distinct[0] or (is_known and abs(end) > 100):  # the only negative value, or a code such as 999
        return bool(gap > 3 * spacings.min())
    lower, middle, upper = np.quantile(rest, [0.25, 0.5, 0.75])
    # Zero is a code in river flows, which are rarely near zero. It is real in rainfall, which often is.
    is_sparse = np.mean(rest < 2 * gap) < SPARSE_FRACTION and gap > max(3 * spacings.min(), 20 * middle / len(rest))
    if end == 0 and is_sparse and count < len(rest) / 5:
        return True
    return bool(gap > max(spacings.sum(), (upper - lower) / 2))
