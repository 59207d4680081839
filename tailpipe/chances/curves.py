"""Find the limits that are passed together once in so many years or rows."""

import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.chances.distribution import CellDistribution
from tailpipe.chances.records import FAR_BEYOND, Record, Records, record_of
from tailpipe.errors import InputError, unknown
from tailpipe.messages import named, worded
from tailpipe.method.volatility import Volatility
from tailpipe.results.datasets import as_cell, period_text
from tailpipe.results.text.units import row_word, two_digits
from tailpipe.settings.fields import number

_LONGEST = 1e9  # rows
# The first member's part in the sum of the two log chances, at each point of a curve.
_DIRECTIONS = np.concatenate([[0.995, 0.985], np.linspace(0.97, 0.03, 37), [0.015, 0.005]])


def return_curve(
    cell: xr.Dataset | str | os.PathLike[str],
    *,
    rows: float | None = None,
    years: float | None = None,
    members: Sequence[str] | None = None,
    window: Any = None,
) -> xr.Dataset:
    """Find all pairs of limits that two members pass together once in so many rows or years.

    The limits lie in the cell's tail. Every point of the curve has the chance that `chance` gives it.

    Parameters
    ----------
    cell : xarray.Dataset, str or path
        What `select_threshold` or `open_cell` returns. Or a store, with `members` to name any of its series.
    rows, years : float
        The return period. Give one of them; years need dated observations.
    members : str or list of str, optional
        Two members of a larger group, or one member, whose limit is then its return level. By default, both of a pair.
    window : date, str or int, optional
        With a rolling store, answer from the last window that ends by this date or row. By default, the latest.

    Returns
    -------
    xarray.Dataset
        `value` holds the limits by `point` and `member`, in the units of `cell["observations"]`. `inner` and `outer`
        are the two edges of the 90% band, nearer to the data and further out. `observations` holds the data.

    Raises
    ------
    InputError
        If the period or the members cannot be used, or the data cannot answer.

    Examples
    --------
    >>> cell = tailpipe.select_threshold(tailpipe.simulate.model("logistic").sample(3000))
    >>> tailpipe.return_curve(cell, rows=2000)["value"].shape
    (41, 2)
    >>> level = tailpipe.return_curve(cell, rows=100, members="x1")["value"].item()
    >>> round(float(tailpipe.chance(cell, {"x1": level})["return_period"]))
    100
    """
    names = None if members is None else [members] if isinstance(members, str) else list(members)
    if not isinstance(cell, str | os.PathLike):
        record = record_of(as_cell(cell))
        return curve_of(record, record.names if names is None else names, rows, years)
    if not names:
        raise InputError('a store has many series; name one or two, as in members=["GBP", "AUD"]')
    records = Records.open(cell, window)
    if len(names) == 1 and names[0] not in records.series:
        names = names[0].split(":")
    return curve_of(records.of(names[:2]), names, rows, years)


def curve_of(
    record: Record, names: Sequence[str], rows: float | None, years: float | None, rough: bool = False
) -> xr.Dataset:
    """Return the curve of one or two members of a record, for a period in rows or in years."""
    for name in set(names) - set(record.names):
        raise unknown("member", name, record.names)
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise InputError("a return curve is of two different members, and a return level of one; name one or two")
    if record.tail_is_guessed:
        raise InputError(worded("the store's tails are by position, and it has no such cell; run it with {pairs}"))
    law, places = record.law(Volatility(), either_sign=names), [record.names.index(name) for name in names]
    period = _period(record.rows_per_year, rows, years)
    found, dims = limits_with_chance(law, places, 1 / period, rough), ("point", "member")
    lengths = period / len(record.times)
    far = f"The period is {two_digits(lengths)} times as long as the data. Go by the band, and not by the estimate."
    tails = [record.tails[name] for name in names]
    settings = {"tail": ":".join(tails), "base": record.base, "volatility": "none", "preset": record.settings.preset}
    attrs = {
        "settings": json.dumps(settings),
        "method": "tail_extrapolation",
        "rows": period,
        "row": row_word(record.times),
        "period": period_text(record.times[0], record.times[-1]),
        "values": record.kind,
        "base": record.base or "",
        "note": " ".join([*record.cautions(names), *record.notes, *([far] if lengths > FAR_BEYOND else [])]),
    }
    variables = {
        "value": (dims, found[0], {"long_name": "limits that are passed together once in the period"}),
        "inner": (dims, found[1], {"long_name": "edge of the 90% band that is nearer to the data"}),
        "outer": (dims, found[2], {"long_name": "edge of the 90% band that is further out"}),
        "observations": (("time", "member"), np.transpose([record.series[at].values for at in places])),
    }
    coords = {"member": list(names), "tail": ("member", tails), "time": record.times}
    dated = {"years": period / record.rows_per_year} if record.rows_per_year else {}
    return xr.Dataset(variables, coords, attrs | dated)


def _period(a_year: float | None, rows: float | None, years: float | None) -> float:
    """Return the period in rows, or raise InputError."""
    if (rows is None) == (years is None):
        raise InputError(worded("give the return period once, by {years} or by {rows}"))
    if rows is None and not a_year:
        raise InputError(worded("these observations have no dates, and so no years; give {rows}"))
    name, given, unit = ("rows", rows, 1.0) if years is None else ("years", years, a_year or 1.0)
    try:
        return float(number(2 / unit, _LONGEST / unit)(given) * unit)
    except ValueError as error:
        raise InputError(named(name) + f" cannot be {given!r}: give {error}") from None


def limits_with_chance(law: CellDistribution, members: Sequence[int], chance: float, rough: bool = False) -> np.ndarray:
    """Return (curve, point, member) limits, in the tails that the members are ranked for.

    On the first curve the estimate is `chance`. On the second that is the lower end of its interval, and on the
    third the upper, so the second lies nearest to the data. A `rough` one, enough for a small picture, has every other
    point, and its chances are right to about 1%.
    """
    directions = np.array([_DIRECTIONS, 1 - _DIRECTIONS]) if len(members) == 2 else np.ones((1, 1))
    directions = (directions / directions.max(axis=0))[:, :: 2 if rough else 1]
    margins, order = [law.margin(member) for member in members], np.argsort(members)
    near, far = np.zeros((3, directions.shape[1])), np.full((3, directions.shape[1]), 40.0)
    for _ in range(13 if rough else 30):
        distances = (near + far) / 2
        values = [margin.value(np.exp(-distances * own), 1) for margin, own in zip(margins, directions, strict=True)]
        own_chances = [margins[at].probabilities(values[at], 1) for at in order]
        if len(members) == 1:
            found = own_chances[0]
        elif len(set(law.joint.blocks[list(members)])) > 1:
            found = own_chances[0] * own_chances[1]
        else:
            found = law.joint.pair(sorted(members)).probabilities([1, 1], *own_chances)
        is_inside = found[range(3), range(3)] > chance
        near, far = np.where(is_inside, distances, near), np.where(is_inside, far, distances)
    return np.stack([law.signs[member] * own for member, own in zip(members, values, strict=True)], axis=-1)
