"""Turn results and alerts into DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.method.status import Status
from tailpipe.results.datasets import cell_values, pair_labels, with_cell_dims

_COLUMNS = {
    "n_obs": "Int64",
    "selected_quantile": "float64",
    "selected_lower": "float64",
    "selected_upper": "float64",
    "fragile": "boolean",
    "by_eye": "boolean",
    "threshold": "float64",
    "n_exceedances": "Int64",
    "chi": "float64",
    "chi_lower": "float64",
    "chi_upper": "float64",
    "chi_common": "float64",
    "chi_common_lower": "float64",
    "chi_common_upper": "float64",
    "eta": "float64",
    "overstates_risk": "boolean",
    "tail_index": "float64",
}
_ALERT_COLUMNS = dict.fromkeys(["pair", "date", "kind", "reference"], "str") | dict.fromkeys(
    ["before", "after", "strength"], "float64"
)


def results_table(results: xr.Dataset) -> pd.DataFrame:
    """Return the results as a table with one row per cell.

    Parameters
    ----------
    results : xarray.Dataset
        The results of `run` or `open_results`, a selection from them, or one cell.

    Returns
    -------
    pandas.DataFrame
        The rows go pair by pair, and window by window within a pair. The columns are `pair`, `window`,
        `window_start`, `status` as a word, the selected level, the estimates and `note`. A value that does not
        apply to a cell is missing.

    Examples
    --------
    >>> x = tailpipe.simulate.model("logistic:dim=3").sample(1000)
    >>> results = tailpipe.run(x, "small.zarr", replicates=8, null_draws=8)
    >>> table = tailpipe.results_table(results)
    >>> table["n_obs"].tolist()
    [1000, 1000, 1000]
    """
    results = with_cell_dims(results)
    loaded = results[["status", "note", "share", "joint_probability", *_COLUMNS]].compute()
    pairs, windows = loaded["status"].shape
    status = loaded["status"].to_numpy().ravel()

    columns: dict[str, Any] = {
        "pair": pd.array(np.repeat(np.array(pair_labels(results), object), windows), "str"),
        "window": np.tile(results["window"].to_numpy(), pairs),
        "window_start": np.tile(results["window_start"].to_numpy(), pairs),
        "status": pd.array(np.array([kind.name for kind in Status], object)[status], "str"),
    }
    for (name, kind), numbers in zip(_COLUMNS.items(), cell_values(loaded, *_COLUMNS), strict=True):
        columns[name] = pd.Series(numbers.ravel()).astype(kind)
    for position, quantile in enumerate(loaded["marginal_quantile"].to_numpy()):
        (chances,) = cell_values(loaded.isel(marginal_quantile=position), "joint_probability")
        columns[f"joint_probability_{quantile:g}"] = chances.ravel()
    for position in range(loaded.sizes["member"]):
        columns[f"share_{position + 1}"] = cell_values(loaded.isel(member=position), "share")[0].ravel()
    columns["note"] = pd.array(loaded["note"].to_numpy().ravel().tolist(), "str")
    return pd.DataFrame(columns)


def alerts_table(alerts: list[dict[str, Any]]) -> pd.DataFrame:
    """Put the records of `list_alerts` in a table, which has the same columns and types even if it is empty."""
    return pd.DataFrame(alerts, columns=list(_ALERT_COLUMNS)).astype(_ALERT_COLUMNS)
