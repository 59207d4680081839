"""Read a user's question about joint extremes: who must pass what."""

import math
import re
from collections.abc import Mapping

import numpy as np

from tailpipe.chances.distribution import Condition
from tailpipe.errors import InputError, unknown
from tailpipe.messages import worded
from tailpipe.text import quoted

Limits = Mapping[str, float | str]
_LIMIT = re.compile(r"(?P<mark>[<>]=?|q)?\s*(?P<number>[^%]+?)\s*(?P<unit>%|bps?)?", re.IGNORECASE)
# Sizes of changes. These values are judgements, which no benchmark measures.
_USUAL_POINTS, _LARGE_POINTS, _LARGEST_FRACTION = 0.5, 8, 0.02


def read_question(
    tails: dict[str, str],
    values: Limits | None,
    given: Limits | None,
    quantile: float | None,
    prices: bool,
    points: Mapping[str, int],
) -> tuple[list[Condition], list[Condition]]:
    """Return the conditions asked about and the given ones, each in the order of the cell's members.

    `points` is what `basis_points` returns.
    """
    if not all(part is None or hasattr(part, "items") for part in (values, given)):
        raise InputError('name each member with its value, as in {"GBP": -0.03}, or give quantile=0.99')
    asked, assumed = (
        {str(name): limit for name, limit in (dict(part) if part is not None else {}).items()}
        for part in (values, given)
    )
    for name in asked | assumed:
        if name not in tails:
            raise unknown("member", name, tails)
        if name in asked and name in assumed:
            raise InputError(f"{name} is both asked about and given; name it once")
    if quantile is not None:
        rest = [name for name in tails if name not in asked | assumed]
        if not rest:
            raise InputError("every member already has a value, so the quantile applies to none; drop it")
        asked |= dict.fromkeys(rest, f"q{quantile}")
    if not asked:
        raise InputError("nothing was asked; give one or more members a value each, or give a quantile")
    first, second = (
        [_condition(name, part[name], tails[name], prices, points.get(name)) for name in tails if name in part]
        for part in (asked, assumed)
    )
    return first, second


def basis_points(kind: str, moves: Mapping[str, np.ndarray]) -> dict[str, int]:
    """Return the basis points in one unit of each series whose changes these are. Raw values have no known unit.

    Rates come as fractions, per cents or basis points. These lie a hundred times apart, so the moves tell which.
    """
    points = {}
    for name, own in moves.items() if kind == "changes" else ():
        sizes = abs(own[abs(own) > 0])
        in_points = sizes.size and np.median(sizes) >= _USUAL_POINTS and sizes.max() >= _LARGE_POINTS
        points[name] = 1 if in_points else 10_000 if sizes.max(initial=0) < _LARGEST_FRACTION else 100
    return points


def _condition(name: str, limit: float | str, tail: str, prices: bool, points: int | None) -> Condition:
    """Read one member's limit: a number, or text such as -3%, +10bp, <5 or q0.99."""
    try:
        text = limit.strip().replace("−", "-") if isinstance(limit, str) else repr(float(limit))
        mark, digits, unit = _LIMIT.fullmatch(text).groups()  # type: ignore[union-attr]
        number = float(digits)
    except (AttributeError, TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"the limit of {name} cannot be {quoted(limit)}: "
            "give a number, a percentage or a quantile, as in -0.03, -3%, +10bp or q0.99"
        )
    if mark in ("q", "Q"):
        if unit or not 0.5 <= number < 1:
            raise InputError(
                f"a quantile cannot be {digits}{unit or ''}: give 0.5 or more and under 1. "
                "It counts towards the tail, so the worst 1% of falls is 0.99 too"
            )
        return Condition(name, tail, quantile=number)
    if not mark and number == 0 and tail == "abs":
        raise InputError(f"0 has no sign to give {name} a direction; write >0 or <0")
    written, percent = "", bool(unit)
    if unit and unit != "%":
        if not (per_unit := 100 if prices else points):
            raise InputError(
                f"basis points are for prices or changes, and {name} was read as raw values; "
                + worded("give the number in the data's own units, or for yields run with {values=changes}")
            )
        written, number, percent = f"{number:+g}bp", float(f"{number / per_unit:.12g}"), prices
    if percent and not prices:
        raise InputError(
            f"a percentage is a return of prices, and {name} was not read as prices; "
            "give the number in the data's own units, or for the change of a yield in basis points, as in +10bp"
        )
    if percent and number <= -100:
        raise InputError(f"{name} cannot fall by {-number:g}%; give less than 100%")
    if prices and not percent and abs(number) >= 1:
        raise InputError(
            f"a plain number is a log return, and {digits} would be a vast one; for a percentage write {digits}%"
        )
    below = mark.startswith("<") if mark else number < 0 if number else tail == "lower"
    return Condition(
        name, "lower" if below else "upper", math.log1p(number / 100) if percent else number, written=written
    )
