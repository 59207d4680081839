"""The in-memory interface: one cell in, a Dataset out."""

import json
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tailpipe.errors import InputError
from tailpipe.method import angular
from tailpipe.method.cell import compute_path, select_level
from tailpipe.method.prices import wanders_like_a_price
from tailpipe.method.variables import COORDINATE_MEANINGS, VARIABLES, grids
from tailpipe.settings.fields import refuse_unknown
from tailpipe.settings.method import PathSettings, RuleSettings

_ROWS_TO_JUDGE = 5000


def select_threshold(x: Any, **settings: Any) -> xr.Dataset:
    """Select the threshold of one group from an (n, d) array, DataFrame or DataArray of observations.

    Observations are returns or losses, not prices. Rows with a missing value are left out. The
    result has a store's variables without `pair` and `window`, and the `observations` themselves.
    """
    refuse_unknown(settings, [PathSettings, RuleSettings])
    method, rule = PathSettings.pick(settings), RuleSettings.pick(settings)
    values, times, names = _columns(x)
    method.tails(len(names))
    for name, member in zip(names, values, strict=True):
        if wanders_like_a_price(member[:_ROWS_TO_JUDGE]):
            advice = "give returns, such as np.log(prices).diff()"
            warnings.warn(f"{name} wanders like a price, and is taken as it is; {advice}", stacklevel=2)
    tested = compute_path(values, times.view(np.int64), names, method, rule)
    found = tested.values | (select_level(tested.sample, tested.values, method, rule) if tested.sample else {})

    shared = _shared_coordinates(method.levels)
    sizes = {**shared.sizes, "replicate": method.replicates, "member": len(names), "exceedance": 0}
    variables: dict[str, Any] = {"observations": (("time", "member"), values.T, {"long_name": "as given"})}
    for name, spec in VARIABLES.items():
        data = found[name] if name in found else np.full([sizes[dim] for dim in spec.dims], spec.fill)
        data = np.asarray(data, spec.dtype)
        variables[name] = (spec.dims, data.view(times.dtype) if name == "exceedance_time" else data, spec.attrs)
    members = ("member", np.array(names), {"long_name": COORDINATE_MEANINGS["member_name"]})
    own = xr.Coordinates({"member_name": members, "time": times})
    coords = xr.Coordinates({**shared.variables, **own.variables}, {**shared.xindexes, **own.xindexes})
    return xr.Dataset(variables, coords, {"settings": json.dumps(vars(method) | vars(rule))})


@lru_cache(maxsize=8)
def _shared_coordinates(levels: tuple[float, float, int]) -> xr.Coordinates:
    """Kept, because building their indexes takes a tenth as long as a small cell."""
    labelled = {name: (name, grid, {"long_name": COORDINATE_MEANINGS[name]}) for name, grid in grids(levels).items()}
    return xr.Coordinates(labelled)


def joint_exceedance(result: xr.Dataset, first: ArrayLike, second: ArrayLike | None = None) -> xr.DataArray:
    """The chance that a pair's members both pass these quantiles of their own, such as 0.999.

    Quantiles count towards the chosen tail: under `tail="lower"`, 0.99 is each member's worst 1%.
    It extrapolates by the Pickands function: see `overstates_risk` before trusting it far out.
    Lists of quantiles give a dimension `case`.
    """
    quantiles = np.broadcast_arrays(np.asarray(first, float), np.asarray(first if second is None else second, float))
    if quantiles[0].ndim > 1 or not all(((q > 0) & (q < 1)).all() for q in quantiles):
        raise InputError("a marginal quantile must lie between 0 and 1, such as 0.99; give one or a list")
    if min(q.min() for q in quantiles) < 0.5:
        warnings.warn("quantiles count towards the chosen tail, so the worst 1% of falls is 0.99 too", stacklevel=2)
    chance = xr.apply_ufunc(
        lambda dependence: angular.joint_probability(dependence, *quantiles),
        result["pickands"].compute(),
        input_core_dims=[["angle"]],
        output_core_dims=[["case"] * quantiles[0].ndim],
        vectorize=True,
        keep_attrs=False,
    )
    return xr.DataArray(chance, name="joint_exceedance")


def _columns(x: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """(member, observation) values of the complete rows, their dates or row numbers, and names."""
    if isinstance(x, xr.DataArray) and x.ndim == 2:
        x = (x.transpose("time", ...) if "time" in x.dims else x).to_pandas()
    try:
        values = np.asarray(x.to_numpy(np.float64, na_value=np.nan) if isinstance(x, pd.DataFrame) else x, np.float64)
    except (TypeError, ValueError):
        raise InputError("the observations are not all numbers; drop text columns, or make them the index") from None
    if values.ndim != 2 or values.shape[1] < 2 or 1 < len(values) < values.shape[1]:
        raise InputError(f"the observations have shape {values.shape}; give one row each, and two or more columns")
    names, times = [f"x{i + 1}" for i in range(values.shape[1])], np.arange(len(values))
    if isinstance(x, pd.DataFrame):
        if any(kind.kind in "mM" for kind in x.dtypes):
            raise InputError("a column holds dates; make it the index with set_index")
        names = [str(name) for name in x.columns]
        if isinstance(x.index, pd.DatetimeIndex):
            order = np.argsort(x.index.to_numpy("datetime64[ns]"), kind="stable")
            values, times = values[order], x.index.to_numpy("datetime64[ns]")[order]
    members = np.ascontiguousarray(values.T)
    if np.isinf(members).any():
        raise InputError("the observations hold infinity, as the return from a price of 0 does; set it to NaN")
    complete = ~np.isnan(members).any(axis=0)
    return members.compress(complete, axis=1), times[complete], names
