"""Results and alerts as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.method.status import Status
from tailpipe.results.datasets import as_grid, labels, values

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
    """One row per cell, pair by pair, from a store's results or from one cell. What does not apply is missing."""
    results = as_grid(results)
    loaded = results[["status", "note", "share", "joint_probability", *_COLUMNS]].compute()
    pairs, windows = loaded["status"].shape
    status = loaded["status"].to_numpy().ravel()

    columns: dict[str, Any] = {
        "pair": pd.array(np.repeat(np.array(labels(results), object), windows), "str"),
        "window": np.tile(results["window"].to_numpy(), pairs),
        "window_start": np.tile(results["window_start"].to_numpy(), pairs),
        "status": pd.array(np.array([kind.name for kind in Status], object)[status], "str"),
    }
    for (name, kind), numbers in zip(_COLUMNS.items(), values(loaded, *_COLUMNS), strict=True):
        columns[name] = pd.Series(numbers.ravel()).astype(kind)
    for position, quantile in enumerate(loaded["marginal_quantile"].to_numpy()):
        (chances,) = values(loaded.isel(marginal_quantile=position), "joint_probability")
        columns[f"joint_probability_{quantile:g}"] = chances.ravel()
    for position in range(loaded.sizes["member"]):
        columns[f"share_{position + 1}"] = values(loaded.isel(member=position), "share")[0].ravel()
    columns["note"] = pd.array(loaded["note"].to_numpy().ravel().tolist(), "str")
    return pd.DataFrame(columns)


def alerts_table(alerts: list[dict[str, Any]]) -> pd.DataFrame:
    """The records of `list_alerts`, with the same columns and types when there are none."""
    return pd.DataFrame(alerts, columns=list(_ALERT_COLUMNS)).astype(_ALERT_COLUMNS)
