"""Summarise the pairs of one window by series: how tied each series is to the rest, and to which one most."""

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.errors import InputError
from tailpipe.results.datasets import cell_values, settings_of, with_all_variables
from tailpipe.results.words.text_layout import Columns, lay_out, spelled
from tailpipe.results.words.units import percent
from tailpipe.results.words.wording import Wording
from tailpipe.text import printable

_KINDS = {"series": "str", "pairs": "int64", "with_level": "int64", "closest": "str", "closest_seen": "Int64"}


def series_table(results: xr.Dataset, wanted: np.ndarray | None = None) -> pd.DataFrame:
    """Return a row for each series, from its pairs in the last window or those that `wanted` marks.

    The rows go from the highest mean χ down. Larger groups have no χ, and are left out.
    """
    last = with_all_variables(results).isel(window=-1).sel(marginal_quantile=0.99)
    names = last["member_name"].to_numpy().astype(object)
    is_pair = (names != "").sum(axis=1) == 2
    if not is_pair.any():
        raise InputError("a summary by series is made from pairs, and these results hold only larger groups")
    level, chi, chance, seen = cell_values(last, "selected_quantile", "chi_common", "chance", "chance_observed")
    pairs = pd.DataFrame({"level": level, "chi": chi, "chance": chance, "seen": seen})
    sides = pd.concat([pairs.assign(series=names[:, k], closest=names[:, 1 - k]) for k in (0, 1)], ignore_index=True)
    sides = sides[np.tile(is_pair if wanted is None else is_pair & wanted, 2)]
    table = sides.groupby("series", sort=False).agg(
        pairs=("level", "size"), with_level=("level", "count"), level=("level", "median"), chi=("chi", "mean")
    )
    closest = sides.dropna(subset="chi").sort_values("chi", ascending=False, kind="stable").drop_duplicates("series")
    closest = closest.set_index("series")[["closest", "chi", "chance", "seen"]]
    table = table.join(closest.set_axis(["closest", "closest_chi", "closest_chance", "closest_seen"], axis=1))
    table = table.fillna({"closest": ""}).sort_values("chi", ascending=False, kind="stable")
    return table.reset_index().astype(_KINDS)


def series_text(table: pd.DataFrame, results: xr.Dataset, width: int) -> tuple[list[str], list[str]]:
    """Return the lines of a summary by series, and the entries of the key that explains it."""
    wording = Wording(results)
    fields = {name: table[name].map(printable) for name in ("series", "closest")} | {
        name: spelled(table[name], spell)
        for name, spell in {"pairs": ".0f", "with_level": ".0f", "level": ".3f", "chi": ".2f"}.items()
    }
    fields |= {
        "closest_chi": spelled(table["closest_chi"], ".2f"),
        "closest_seen": spelled(table["closest_seen"], ".0f"),
    }
    fields["closest_chance"] = spelled(table["closest_chance"], percent)
    topics: dict[str, Columns] = {name: {name: fields[name]} for name in table.columns}
    lines = lay_out(topics, width, ["level", "with_level"], ["series", "closest"])[0]
    return lines, [
        f"The tail is {wording.tail}.",
        f"chi: the mean χ of the series' pairs. χ is the chance that one member is in its most extreme "
        f"{100 * settings_of(results)['chi_level']:g}%, given that the other is.",
        f"closest: the partner with the highest χ. Then come that χ, the chance that in one observation both are in "
        f"their own {wording.extreme(0.99)}, and how many times that was seen.",
        "level: the median share of observations that count as extreme, over the pairs that have one (with_level).",
    ]
