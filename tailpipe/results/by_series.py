"""Summarise the pairs of one window by series: how tied each series is to the rest, and to which one most."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.results.datasets import cell_values, settings_of, with_all_variables
from tailpipe.results.same_period import over_same_period
from tailpipe.results.text.layout import Columns, lay_out, spelled
from tailpipe.results.text.units import percent
from tailpipe.results.text.wording import Wording
from tailpipe.text import printable

_KINDS = {"series": "str", "pairs": "int64", "with_level": "int64", "closest": "str", "closest_seen": "Int64"}
# The terminal's columns, with None for text.
_SPELLINGS: dict[str, str | Callable[[float], str] | None] = {
    **{"series": None, "pairs": ".0f", "with_level": ".0f", "level": ".3f", "same_period_chi": ".2f", "chi": ".2f"},
    **{"closest": None, "closest_chi": ".2f", "closest_chance": percent, "closest_seen": ".0f"},
}


def series_table(results: xr.Dataset, panel: xr.DataArray, wanted: np.ndarray | None = None) -> pd.DataFrame:
    """Return a row for each series, from its pairs in the last window or those that `wanted` marks.

    The rows go from the highest mean χ down. Where histories differ that is `same_period_chi`, over the period in
    `attrs["same_period"]`, which also decides the closest partner. Larger groups have no χ, and are left out.
    """
    last = with_all_variables(results).isel(window=-1).sel(marginal_quantile=0.99)
    names = last["member_name"].to_numpy().astype(object)
    is_pair = (names != "").sum(axis=1) == 2
    if not is_pair.any():
        raise InputError("a summary by series is made from pairs, and these results hold only larger groups")
    level, chi, chance, seen = cell_values(last, "selected_quantile", "chi_common", "chance", "chance_observed")
    pairs = pd.DataFrame({"level": level, "chi": chi, "chance": chance, "seen": seen, "same": np.nan})
    tested = is_pair & np.isfinite(chi)
    if same := over_same_period(names[tested, :2], last, panel) if tested.any() else None:
        pairs.loc[tested, "same"] = same.chi
    sides = pd.concat([pairs.assign(series=names[:, k], closest=names[:, 1 - k]) for k in (0, 1)], ignore_index=True)
    sides = sides[np.tile(is_pair if wanted is None else is_pair & wanted, 2)]
    table = sides.groupby("series", sort=False).agg(
        pairs=("level", "size"), with_level=("level", "count"), level=("level", "median"), chi=("chi", "mean")
    )
    closest = sides.dropna(subset="chi").sort_values(["same", "chi"], ascending=False).drop_duplicates("series")
    closest = closest.set_index("series")[["closest", "chi", "chance", "seen"]]
    table = table.join(closest.set_axis(["closest", "closest_chi", "closest_chance", "closest_seen"], axis=1))
    table = table.fillna({"closest": ""}).assign(same_period_chi=sides.groupby("series")["same"].mean())
    table = table.sort_values(["same_period_chi", "chi"], ascending=False).reset_index().astype(_KINDS)
    table.attrs["same_period"] = same and same.period
    return table


def series_text(table: pd.DataFrame, results: xr.Dataset, width: int) -> tuple[list[str], list[str]]:
    """Return the lines of a summary by series, and the entries of the key that explains it."""
    wording, period = Wording(results), table.attrs["same_period"]
    topics: dict[str, Columns] = {
        name: {name: table[name].map(printable) if spell is None else spelled(table[name], spell)}
        for name, spell in _SPELLINGS.items()
        if period or name != "same_period_chi"
    }
    lines = lay_out(topics, width, ["pairs", "level", "with_level"], ["series", "closest"])[0]
    same_period = (
        f"same_period_chi: the mean χ over {period}, for the series that cover it. Compare series by this: "
        "their histories differ, and so does χ from one time to another. The closest partner is this period's too."
    )
    return lines, [
        f"The tail is {wording.tail}.",
        f"chi: the mean χ of the series' pairs. χ is the chance that one member is in its most extreme "
        f"{100 * settings_of(results)['chi_level']:g}%, given that the other is.",
        *([same_period] if period else []),
        f"closest: the partner with the highest χ. Then come that χ, the chance that in one observation both are in "
        f"their own {wording.extreme(0.99)}, and how many times that was seen.",
        "level: the median fraction of observations that count as extreme, over the pairs that have one (with_level).",
    ]
