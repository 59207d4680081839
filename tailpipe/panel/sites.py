"""Find the sites that are nearest to each other, or to a given place."""

import re

import numpy as np
import pandas as pd

from tailpipe.errors import InputError, unknown
from tailpipe.io.sites import LAYER, latitude_and_longitude
from tailpipe.messages import worded
from tailpipe.panel.pairs import Group

_SPARE_NEIGHBOURS = 8  # on a regular grid several sites are equally near, and the input's order decides among them


def neighbour_pairs(sites: pd.DataFrame | None, count: int, centre: str | None = None) -> list[Group]:
    """Pair each site, or only `centre`, with its `count` nearest in the same layer. Each pair is listed once."""
    from scipy.spatial import cKDTree

    if sites is None:
        raise InputError(
            worded("{neighbours} needs the coordinates of each series, and this input has none; ")
            + "give a netCDF file, a zarr folder or an xarray object with coordinates such as lat and lon"
        )
    points, found = _points(sites), [np.empty((0, 2), np.int64)]
    is_placed = np.isfinite(points).all(axis=1)
    for layer in np.unique(sites[LAYER]):
        places = np.flatnonzero(is_placed & (sites[LAYER] == layer))
        centres = places if centre is None else places[sites.index[places] == centre]
        if len(places) > 1 and len(centres):
            asked = min(count + 1 + _SPARE_NEIGHBOURS, len(places))
            distances, nearest = cKDTree(points[places]).query(points[centres], asked)
            nearest = places[nearest]
            distances = np.where(nearest == centres[:, None], np.inf, distances.astype(np.float32))
            order = np.lexsort((nearest, distances))[:, : min(count, asked - 1)]
            nearest = np.take_along_axis(nearest, order, axis=1)
            found.append(np.column_stack([nearest.ravel(), centres.repeat(nearest.shape[1])]))
    pairs = np.concatenate(found)
    pairs = np.unique(pairs if centre else np.sort(pairs, axis=1), axis=0)
    return list(map(tuple, sites.index.to_numpy(object)[pairs].tolist()))


def nearest_site(place: str, sites: pd.DataFrame | None) -> str | None:
    """Return the site nearest to a place such as "lat=48,lon=11.5" or "48,11.5", or None if the text is no place."""
    parts = [re.fullmatch(r"\s*(?:(.+?)\s*=)?\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*", part) for part in place.split(",")]
    if sites is None or not all(parts):
        return None
    known = [str(name) for name in sites.columns if name != LAYER]
    on_sphere = latitude_and_longitude(known)
    usual = list(on_sphere or known)
    if len(parts) != len(usual) and not all(part and part[1] for part in parts):
        return None
    given = {part[1] or usual[at]: pd.to_numeric(part[2], "coerce") for at, part in enumerate(parts) if part}
    for name in given.keys() - set(known):
        raise unknown("coordinate", name, known)
    if set(usual) - given.keys() or np.isnan(list(given.values())).any() or (on_sphere and abs(given[usual[0]]) > 90):
        example = ",".join(f"{name}={sites[name].iloc[0]:g}" for name in usual)
        raise InputError(f"{place!r} is not a place; give a series' name, or coordinates such as {example}")
    for name in given.keys() - set(usual):  # such as a pressure level
        gaps = (sites[name] - given[name]).abs()
        sites = sites[gaps == gaps.min()]
    distances = ((_points(sites[usual]) - _points(pd.DataFrame([given])[usual])) ** 2).sum(axis=1)
    return str(sites.index[np.nanargmin(distances)])


def _points(sites: pd.DataFrame) -> np.ndarray:
    """Return the sites as points whose straight distances are in the same order as their true distances."""
    if not (names := latitude_and_longitude(sites.columns)):
        return sites.drop(columns=LAYER, errors="ignore").to_numpy(float)
    latitude, longitude = np.radians(sites[list(names)].to_numpy(float).T)
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
