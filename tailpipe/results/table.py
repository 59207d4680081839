"""Turn results and alerts into DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.method.status import Status
from tailpipe.results.datasets import cell_values, pair_labels, with_answer_variables, with_cell_dims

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
_CHANCES = ("chance", "chance_lower", "chance_upper", "chance_observed")
_SHAPES = ("tail_shape", "tail_shape_lower", "tail_shape_upper")
_LATER_COLUMNS = (*_CHANCES, "chance_level", "threshold_value", *_SHAPES, "n_clusters", "extremal_index")
_COUNTS = {"chance_observed": "Int64", "n_clusters": "Int64"}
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
        `window_start`, `status` as a word, the selected level, the estimates at it and `note`. Then come
        the joint chances, such as `chance_0.99` with its interval and count, each member's `threshold_value` and
        `tail_shape`, and the clusters. A value that does not apply to a cell, or that an older store lacks,
        is missing.

    Examples
    --------
    >>> x = tailpipe.simulate.model("logistic:dim=3").sample(1000)
    >>> results = tailpipe.run(x, "small.zarr", replicates=8, null_draws=8)
    >>> table = tailpipe.results_table(results)
    >>> table["n_obs"].tolist()
    [1000, 1000, 1000]
    """
    results = with_answer_variables(with_cell_dims(results))
    loaded = results[["status", "note", "share", "joint_probability", *_COLUMNS, *_LATER_COLUMNS]].compute()
    pairs, windows = loaded["status"].shape
    status = loaded["status"].to_numpy().ravel()

    columns: dict[str, Any] = {
        "pair": pd.array(np.repeat(np.array(pair_labels(results), object), windows), "str"),
        "window": np.tile(results["window"].to_numpy(), pairs),
        "window_start": np.tile(results["window_start"].to_numpy(), pairs),
        "status": pd.array(np.array([kind.name for kind in Status], object)[status], "str"),
    }
    columns |= _number_columns(loaded, *_COLUMNS)
    columns |= _number_columns(loaded, "joint_probability") | _number_columns(loaded, "share")
    columns["note"] = pd.array(loaded["note"].to_numpy().ravel().tolist(), "str")
    for names in (_CHANCES, ["chance_level"], ["threshold_value"], _SHAPES, ["n_clusters", "extremal_index"]):
        columns |= _number_columns(loaded, *names)
    return pd.DataFrame(columns)


def _number_columns(results: xr.Dataset, *names: str) -> dict[str, pd.Series]:
    """Make a column of each variable. Variables by quantile or by member get one for each, named after it."""
    parts = {"": results}
    if "member" in results[names[0]].dims:
        parts = {f"_{k + 1}": results.isel(member=k) for k in range(results.sizes["member"])}
    elif "marginal_quantile" in results[names[0]].dims:
        parts = {f"_{q:g}": results.sel(marginal_quantile=q) for q in results["marginal_quantile"].to_numpy()}
    return {
        name + suffix: pd.Series(numbers.ravel()).astype((_COLUMNS | _COUNTS).get(name, "float64"))
        for suffix, part in parts.items()
        for name, numbers in zip(names, cell_values(part, *names), strict=True)
    }


def alerts_table(alerts: list[dict[str, Any]]) -> pd.DataFrame:
    """Put the records of `list_alerts` in a table, which has the same columns and types even if it is empty."""
    return pd.DataFrame(alerts, columns=list(_ALERT_COLUMNS)).astype(_ALERT_COLUMNS)
