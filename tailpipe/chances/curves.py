"""Find the limits that are passed together once in so many years or rows."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from tailpipe.chances.curve_search import limits_with_chance
from tailpipe.chances.records import Record, record_of
from tailpipe.chances.text import FAR_BEYOND
from tailpipe.errors import InputError, unknown
from tailpipe.messages import named, worded
from tailpipe.method.volatility import Volatility
from tailpipe.results.datasets import as_cell, period_text
from tailpipe.results.text.units import row_word, two_digits
from tailpipe.settings.fields import number

_LONGEST = 1e9  # rows


def return_curve(
    cell: xr.Dataset, *, rows: float | None = None, years: float | None = None, members: Sequence[str] | None = None
) -> xr.Dataset:
    """Find all pairs of limits that two members pass together once in so many rows or years.

    The limits lie in the cell's tail. Every point of the curve has the chance that `chance` gives it.

    Parameters
    ----------
    cell : xarray.Dataset
        What `select_threshold` or `open_cell` returns.
    rows, years : float
        The return period. Give one of them; years need dated observations.
    members : str or list of str, optional
        Two members of a larger group, or one member, whose limit is then its return level. By default, both of a pair.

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
    record = record_of(as_cell(cell))
    names = record.names if members is None else [members] if isinstance(members, str) else list(members)
    return curve_of(record, names, rows, years)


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
