"""List the exceedances of many cells in one table, for export or for a terminal."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.method.status import WITH_LEVEL
from tailpipe.panel import observations
from tailpipe.results.datasets import groups, last_cells, pair_labels, status_of, with_details
from tailpipe.results.exceedances import exceedances
from tailpipe.results.export import with_dates_as_text
from tailpipe.results.text.layout import Columns, format_numbers, lay_out
from tailpipe.results.text.table import title_lines
from tailpipe.results.text.units import value_text
from tailpipe.results.text.wording import Wording, short_labels
from tailpipe.text import counted, printable


def exceedance_table(
    results: xr.Dataset, panel: xr.DataArray | observations.Columns, skipped: Callable[[str], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the last window's exceedances, and a sentence for each pair about its clusters.

    Members are numbered in the order of `pair`, so that all pairs use the same columns. `skipped` is called with
    a message for each pair without a threshold.
    """
    results = with_details(results.isel(window=[-1]), panel=panel)
    names = groups(results)
    values, shares = ([f"{word}_{k + 1}" for k in range(max(map(len, names)))] for word in ("value", "share"))
    dtypes = {"pair": "str", "window": results["window"].dtype, "time": results["window"].dtype}
    dtypes |= dict.fromkeys([*values, "radius", *shares], "float64") | {"cluster": "int64"}
    parts, summaries = [], []
    cells = last_cells(results, panel, np.arange(len(names)), "n_clusters", "extremal_index")
    for pair, label, cell in zip(pair_labels(results), short_labels(names), cells, strict=True):
        if status_of(cell) not in WITH_LEVEL:
            skipped(f"{label} has no threshold (its status is {status_of(cell).name}), and so no exceedances.")
            continue
        rows, size = exceedances(cell), cell.sizes["member"]
        rows = rows.set_axis([*values[:size], "radius", *shares[:size], "cluster"], axis=1)
        parts.append(rows.reset_index().assign(pair=pair, window=cell["window"].to_numpy()[()]))
        summaries.append(
            f"{label}: {counted(len(rows), 'exceedance')} in {counted(int(cell['n_clusters']), 'cluster')}; "
            f"extremal index {float(cell['extremal_index']):.2f}."
        )
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=list(dtypes)).astype(dtypes), summaries


def exceedance_text(table: pd.DataFrame, results: xr.Dataset, width: int) -> tuple[list[str], list[str]]:
    """Return the lines of a table of exceedances, and the entries of the key that explains it."""
    wording = Wording(results)
    labels = dict(zip(pair_labels(results), map(printable, short_labels(groups(results))), strict=True))
    formatter = partial(value_text, kind=wording.observed_kind)
    noun = {"prices": "return", "changes": "change"}.get(wording.observed_kind, "value")

    def by_member(prefix: str, word: str, style: Any) -> Columns:
        columns = enumerate(table.filter(like=f"{prefix}_").items(), 1)
        return {f"{word} of\nmember {place}": format_numbers(column, style) for place, (_, column) in columns}

    topics: dict[str, Columns] = {
        "pair": {"pair": table["pair"].map(labels)},
        "time": {"time": with_dates_as_text(table[["time"]])["time"].astype(str)},
        "values": by_member("value", noun, formatter),
        "radius": {"radius": format_numbers(table["radius"], partial(value_text, kind="raw"))},
        "shares": by_member("share", "share", ".2f"),
        "cluster": {"cluster\nin time": table["cluster"].astype(str)},
    }
    lines, _, left_out = lay_out(topics, width, ["shares"], ["pair", "time"])
    units = {"prices": "simple returns (exports hold log returns)", "changes": "changes"}
    key = [
        f"{noun}: the members' {units.get(wording.observed_kind, 'values')}, in the order of the pair"
        + (", before the volatility filter." if wording.filtered else "."),
        "radius: how extreme the observation is, all members taken together. A share is one member's part of it.",
        "cluster: rows with the same number belong to one episode. The extremal index is about 1 divided by "
        "the mean cluster size.",
    ]
    lines = [*title_lines(wording, width, "the observations beyond the threshold"), *lines]
    return lines, key + (["No room for shares; --csv has every column."] if left_out else [])
