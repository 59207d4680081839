"""Find numbers such as -999 that stand in a series for "no value"."""

import re

import numpy as np

# These values are judgements, which no benchmark measures.
SMALLEST_PILE = 3  # equal values
NEIGHBOURS = 10  # distinct values next to a pile, which show how closely the others lie
MOST_CODES = 3  # at one end of a series
THIN = 0.02  # the share of values near an end at which a series thins out
HUGE = 1e20  # from here on a number is a fill value, as netCDF's 9.97e36 is


def placeholders(values: np.ndarray) -> list[float]:
    """Return the values at either end of a series that pile up apart from the rest, or are a well-known code."""
    found: list[float] = []
    present = values[~np.isnan(values)]
    for sign in (1, -1):
        rest = sign * present  # turned so that the end in question is the low one
        codes: list[float] = []
        while len(rest) and len(codes) < MOST_CODES:
            end = rest.min()
            at_end = rest == end
            count, rest = int(at_end.sum()), rest[~at_end]
            codes.append(float(sign * end))
            if not len(rest) or (count < SMALLEST_PILE and not _is_usual_code(end)):
                break
            # One code can hide behind another, as -999 does behind -9999: then both are codes.
            if _stands_apart(end, count, rest):
                found += [code for code in codes if code not in found]
    return found


def _is_usual_code(value: float) -> bool:
    return abs(value) >= HUGE or bool(re.fullmatch(r"99+(\.9+)?|3276[78]", f"{abs(value):.7g}"))


def _stands_apart(end: float, count: int, rest: np.ndarray) -> bool:
    """Tell whether `count` values at `end` are cut off from the larger values `rest`."""
    distinct = np.unique(rest)
    gap, usual = distinct[0] - end, _is_usual_code(end)
    if usual and abs(end) > 1.5 * abs(rest).max():
        return True
    if count < SMALLEST_PILE or len(distinct) <= NEIGHBOURS:
        return False
    spacings = np.diff(distinct[: NEIGHBOURS + 1])
    if end < 0 <= distinct[0] or (usual and abs(end) > 100):  # the only value of its sign, or a run of nines
        return bool(gap > 3 * spacings.min())
    lower, middle, upper = np.quantile(rest, [0.25, 0.5, 0.75])
    # A river thins out far above zero. Rain crowds towards its zeros, and has many.
    thin = np.mean(rest < 2 * gap) < THIN and gap > max(3 * spacings.min(), 20 * middle / len(rest))
    if end == 0 and thin and count < len(rest) / 5:
        return True
    return bool(gap > max(spacings.sum(), (upper - lower) / 2))
