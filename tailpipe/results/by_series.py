"""Summarise the pairs of one window by series: each series' mean tail dependence, and its closest partner."""

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.results.columns import FORMATS, SERIES_COLUMNS, described, droppable
from tailpipe.results.datasets import cell_values, with_all_variables
from tailpipe.results.same_period import over_same_period
from tailpipe.results.text.layout import format_numbers, lay_out
from tailpipe.results.text.wording import Wording
from tailpipe.text import printable

_DTYPES = {"series": "str", "pairs": "int64", "with_level": "int64", "closest": "str", "closest_seen": "Int64"}


def series_table(results: xr.Dataset, panel: xr.DataArray, wanted: np.ndarray | None = None) -> pd.DataFrame:
    """Summarise the pairs of the last window by series, as `tailpipe show` does by series.

    Parameters
    ----------
    results : xarray.Dataset
        The results of `run` or `open_results`. Groups of three or more have no χ, and are left out.
    panel : xarray.DataArray
        The data that the results were computed from, as `open_input` returns it.
    wanted : array of bool, optional
        Which pairs to count. By default, all.

    Returns
    -------
    pandas.DataFrame
        One row for each series, from the highest mean χ down, with its closest partner. If the histories differ, the
        order and the partner are based on `same_period_chi`, which is χ over `attrs["same_period"]`.

    Examples
    --------
    >>> results = tailpipe.run("ecb", "fx.zarr", base="USD", series="EUR,DKK,JPY", start=2020, preset="analytic")
    >>> tailpipe.series_table(results, tailpipe.open_input("fx.zarr")).set_index("series")["closest"]["EUR"]
    'DKK'
    """
    last = with_all_variables(results).isel(window=-1).sel(marginal_quantile=0.99)
    names = last["member_name"].to_numpy().astype(object)
    is_pair = (names != "").sum(axis=1) == 2
    if not is_pair.any():
        raise InputError("a summary by series is made from pairs, and these results hold only larger groups")
    level, chi, chance, seen = cell_values(last, "selected_quantile", "chi_common", "chance", "chance_observed")
    pairs = pd.DataFrame({"level": level, "chi": chi, "chance": chance, "seen": seen, "same": np.nan})
    tested = is_pair & np.isfinite(chi)
    if common := over_same_period(names[tested, :2], last, panel) if tested.any() else None:
        pairs.loc[tested, "same"] = common.chi
    by_member = pd.concat(
        [pairs.assign(series=names[:, k], closest=names[:, 1 - k]) for k in (0, 1)], ignore_index=True
    )
    by_member = by_member[np.tile(is_pair if wanted is None else is_pair & wanted, 2)]
    table = by_member.groupby("series", sort=False).agg(
        pairs=("level", "size"), with_level=("level", "count"), level=("level", "median"), chi=("chi", "mean")
    )
    closest = by_member.dropna(subset="chi").sort_values(["same", "chi"], ascending=False).drop_duplicates("series")
    closest = closest.set_index("series")[["closest", "chi", "chance", "seen"]]
    table = table.join(closest.set_axis(["closest", "closest_chi", "closest_chance", "closest_seen"], axis=1))
    table = table.fillna({"closest": ""}).assign(same_period_chi=by_member.groupby("series")["same"].mean())
    table = table.sort_values(["same_period_chi", "chi"], ascending=False).reset_index().astype(_DTYPES)
    table.attrs["same_period"] = common and common.period
    return table


def series_text(table: pd.DataFrame, results: xr.Dataset, width: int) -> tuple[list[str], list[str]]:
    """Return the lines of a summary by series, and the entries of the key that explains it."""
    period = table.attrs["same_period"]
    columns = [c for c in described(SERIES_COLUMNS, results, period) if period or c.name != "same_period_chi"]
    topics = {
        c.heading: {
            c.heading: table[c.name].map(printable)
            if c.kind == "text"
            else format_numbers(table[c.name], FORMATS[c.kind])
        }
        for c in columns
    }
    lines, shown, _ = lay_out(topics, width, droppable(columns), [c.heading for c in columns if c.kind == "text"])
    key = [f"{c.heading}: {c.meaning}." for c in columns if c.meaning and c.heading in shown]
    return lines, [f"Tail: {Wording(results).tail}.", *key]
