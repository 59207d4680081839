"""Name the sites of a grid, and carry the coordinates of a panel's series in its attribute `sites`.

In memory they are a DataFrame with a row for each series and a column for each numeric coordinate. The column `LAYER`
numbers the separate maps that the sites lie in, such as pressure levels or variables.
"""

import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.io.infer.headers import tidy_name

LAYER = "_layer"
_LATITUDES = {"lat", "latitude", "lats", "nav_lat", "xlat"}
_LONGITUDES = {"lon", "longitude", "long", "lng", "lons", "nav_lon", "xlong"}
# A rotated grid's coordinates are on a sphere too, but true ones are preferred.
_ON_SPHERE = (_LATITUDES, _LONGITUDES), ({"rlat"}, {"rlon"})


def latitude_and_longitude(names: Iterable[Hashable]) -> tuple[str, str] | None:
    """Return the names of the latitude and the longitude among these coordinates, or None if either is absent."""
    texts = list(map(str, names))
    for spellings in _ON_SPHERE:
        found = [next((name for name in texts if name.casefold() in known), None) for known in spellings]
        if found[0] and found[1]:
            return found[0], found[1]
    return None


def site_names(site: xr.DataArray) -> list[str]:
    """Name each element of one time step of a grid, as in 48.5N_11.5E or level500_x3_y4."""
    hemispheres = dict(zip(latitude_and_longitude(site.dims) or (), ("NS", "EW"), strict=False))

    def part(dim: str, value: Any) -> str:
        if not isinstance(value, np.floating | np.integer):
            return tidy_name(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
        number = np.format_float_positional(value, 6, trim="-").lstrip("-" * (dim in hemispheres))
        return number + hemispheres[dim][int(value < 0)] if dim in hemispheres else tidy_name(dim) + number

    parts = ([part(str(dim), value) for value in site[dim].to_numpy()] for dim in site.dims)
    return list(map("_".join, product(*parts)))


def site_table(site: xr.DataArray) -> pd.DataFrame | None:
    """Return the coordinates of each element of one time step, in order, or None if there are none."""
    coords = {str(name): coord for name, coord in site.coords.items() if coord.ndim}
    if site.ndim > 1:
        coords = {str(dim): site[dim] for dim in site.dims} | coords
    elif site.dims[0] in coords and coords[str(site.dims[0])].dtype.kind != "f":  # whole numbers are only labels
        del coords[str(site.dims[0])]
    coords = {name: coord for name, coord in coords.items() if coord.dtype.kind in "fiu"}
    if not coords:
        return None
    spatial = {dim for name in latitude_and_longitude(coords) or coords for dim in coords[name].dims}
    layers = {dim: size for dim, size in site.sizes.items() if dim not in spatial}
    layer = xr.Variable(tuple(layers), np.arange(math.prod(layers.values())).reshape(tuple(layers.values())))
    columns = {name: coord.variable for name, coord in coords.items()} | {LAYER: layer}
    return pd.DataFrame({name: v.set_dims(dict(site.sizes)).to_numpy().ravel() for name, v in columns.items()})


def sites_as_text(sites: pd.DataFrame) -> str:
    """Return sites as the JSON that panels and stores hold."""
    columns = {name: column.astype(object).where(column.notna(), None).tolist() for name, column in sites.items()}
    return json.dumps({"series": sites.index.tolist(), "coordinates": columns}, separators=(",", ":"))


def sites_of(attrs: Mapping[Any, Any], series: Sequence[str] | None = None) -> pd.DataFrame | None:
    """Return the sites in a panel's or a store's attributes, or None. `series` chooses and orders them."""
    if not attrs.get("sites"):
        return None
    content = json.loads(attrs["sites"])
    sites = pd.DataFrame(content["coordinates"], pd.Index(content["series"], dtype=object), dtype=float)
    return sites if series is None else sites.reindex(pd.Index(series, dtype=object))


def with_site_coordinates(panel: xr.DataArray) -> xr.DataArray:
    """Return a panel with the coordinates of its sites, if it has any, along `series`."""
    sites = sites_of(panel.attrs, panel.indexes["series"].tolist())
    if sites is None:
        return panel
    columns = sites.drop(columns=[LAYER, *panel.dims], errors="ignore")
    return panel.assign_coords({name: ("series", column.to_numpy()) for name, column in columns.items()})
