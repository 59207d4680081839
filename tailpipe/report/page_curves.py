"""Find the return curve, and the band of the angular distribution, that a pair's page draws."""

from typing import Any

import numpy as np
import xarray as xr

from tailpipe.chances.curves import compute_curve
from tailpipe.chances.records import cell_record
from tailpipe.chances.text import counted_unit, once_in
from tailpipe.errors import InputError
from tailpipe.method.status import WITH_PATH
from tailpipe.report.packing import rounded
from tailpipe.results.datasets import members, status_of
from tailpipe.tails.api import fit_tail


def page_curve(cell: xr.Dataset) -> dict[str, Any] | None:
    """Return a pair's return curve for a round period about as long as its data, or None if there is no curve."""
    if len(members(cell)) != 2 or status_of(cell) not in WITH_PATH:
        return None
    record = cell_record(cell)
    years = len(record.times) / record.rows_per_year if record.rows_per_year else 0
    period = 10.0 ** np.floor(np.log10(2 * (years if years >= 0.5 else len(record.times))))
    in_rows, in_years = (None, period) if years >= 0.5 else (period, None)
    try:
        curve = compute_curve(record, record.names, in_rows, in_years, rough=True)
    except InputError:
        return None
    edges = {name: curve[name].to_numpy().T for name in ("value", "inner", "outer")}
    words = {"period": once_in(curve), "unit": counted_unit(curve), "counting": curve.attrs["counting"]}
    return edges | words | {"bySize": (curve["tail"] == "abs").to_numpy().tolist()}


def page_band(cell: xr.Dataset) -> dict[str, Any]:
    """Return the fitted angular distribution at a cell's level with its 90% band, or the reason why it is `missing`."""
    try:
        fitted = fit_tail(cell).cdf()
    except InputError as error:
        return {"missing": error.cause}
    return {name: rounded(fitted[name].to_numpy()) for name in ("estimate", "lower", "upper")}
