"""Find the sites that are nearest to each other, or to a given place."""

import logging
import re

import numpy as np
import pandas as pd

from tailpipe.errors import InputError, unknown
from tailpipe.io.sites import LAYER, latitude_and_longitude, position_columns
from tailpipe.messages import worded
from tailpipe.panel.pairs import Group
from tailpipe.text import counted, listed

log = logging.getLogger("tailpipe")

_EARTH_RADIUS = 6371  # km
_SPARE_NEIGHBOURS = 8  # on a regular grid several sites are equally near, and the input's order decides among them


def neighbour_pairs(sites: pd.DataFrame | None, count: int, centre: str | None = None) -> list[Group]:
    """Pair each site, or only `centre`, with its `count` nearest in the same layer. Each pair is listed once."""
    from scipy.spatial import cKDTree

    if sites is None:
        raise InputError(
            worded("{neighbours} needs the coordinates of each series, and this input has none; ")
            + "give a netCDF file, a zarr folder or an xarray object with coordinates called lat and lon, or x and y"
        )
    points, found = _points(sites), [np.empty((0, 2), np.int64)]
    is_placed, position = np.isfinite(points).all(axis=1), position_columns(sites)
    if centre is not None and centre not in sites.index[is_placed]:
        raise InputError(f"{centre!r} has no coordinates, and so no neighbours; " + worded("drop {neighbours}"))
    log.info("Neighbours are the nearest in %s.", listed(position))
    if unplaced := sites.index[~is_placed].tolist():
        log.warning("Left out for lack of coordinates: %s.", listed(unplaced, 5))
    if latitude_and_longitude(position):
        latitudes = sites[[position[0], LAYER]]
        copies = (latitudes[position[0]].abs() == 90) & latitudes.duplicated() & (sites.index != centre)
        if copies.any():
            log.info("Left out %s at a pole, which is one point.", counted(int(copies.sum()), "further site"))
        is_placed &= ~copies.to_numpy()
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
    known, usual = [str(name) for name in sites.columns if name != LAYER], position_columns(sites)
    on_sphere = latitude_and_longitude(usual)
    if len(parts) != len(usual) and not all(part and part[1] for part in parts):
        return None
    given = {part[1] or usual[at]: pd.to_numeric(part[2], "coerce") for at, part in enumerate(parts) if part}
    if on_sphere and not given.keys() <= set(known):  # lat and lon also stand for latitude and longitude
        spellings = dict(zip(latitude_and_longitude(given) or (), usual, strict=False))
        given = {spellings.get(name, name): value for name, value in given.items()}
    for name in given.keys() - set(known):
        raise unknown("coordinate", name, known)
    if set(usual) - given.keys() or np.isnan(list(given.values())).any() or (on_sphere and abs(given[usual[0]]) > 90):
        example = ",".join(f"{name}={sites[name].iloc[0]:g}" for name in usual)
        raise InputError(f"{place!r} is not a place; give a series' name, or coordinates such as {example}")
    for name in given.keys() - set(usual):  # such as a pressure level
        gaps = (sites[name] - given[name]).abs()
        sites = sites[gaps == gaps.min()]
    return _nearest_to(given, sites)


def _nearest_to(place: dict[str, float], sites: pd.DataFrame) -> str:
    """Return the site nearest to a place. Refuse a place that is far outside the sites, or that has several series."""
    points, position = _points(sites), position_columns(sites)
    distances = np.linalg.norm(points - _points(pd.DataFrame([place])[position]), axis=1)
    nearest, where = int(np.nanargmin(distances)), ",".join(f"{name}={place[name]:g}" for name in position)
    from_site, site = np.linalg.norm(points - points[nearest], axis=1), str(sites.index[nearest])
    if sites[LAYER][from_site == 0].nunique() > 1:
        raise InputError(f"{where} has several series: {listed(sites.index[from_site == 0], 4)}; name one of them")
    distance = f"{distances[nearest]:.3g}"
    if latitude_and_longitude(position):
        distance = f"{2 * _EARTH_RADIUS * np.arcsin(min(distances[nearest] / 2, 1)):,.0f} km"
    if distances[nearest] > np.nanmax(from_site):
        raise InputError(f"{where} lies far outside the sites, {distance} from {site}; check the order of its numbers")
    is_near = distances[nearest] <= from_site[from_site > 0].min(initial=np.inf)
    log.log(
        logging.INFO if is_near else logging.WARNING, "The site nearest to %s is %s, %s away.", where, site, distance
    )
    return site


def _points(sites: pd.DataFrame) -> np.ndarray:
    """Return the sites as points whose straight distances are in the same order as their true distances."""
    if not (names := latitude_and_longitude(sites.columns)):
        return sites[position_columns(sites)].to_numpy(float)
    latitude, longitude = np.radians(sites[list(names)].to_numpy(float).T)
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
