"""Label a Dataset's pairs with their members' names and coordinates, without making millions of names at once."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing
from xarray.indexes import PandasIndex

from tailpipe.panel.groups import find_group
from tailpipe.panel.pairs import MOST_LISTED, Groups
from tailpipe.store.schema import COORDINATE_MEANINGS


class _ByPair(xr.backends.BackendArray):
    """An array whose rows are computed from the positions of the pairs that are asked for."""

    def __init__(self, rows: Callable[[np.ndarray], np.ndarray], positions: range | np.ndarray) -> None:
        self._rows, self._positions, first = rows, positions, rows(np.zeros(1, np.int64))
        self.shape, self.dtype = (len(positions), *first.shape[1:]), first.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        positions = _as_array(_subset(self._positions, key[0]))
        values = self._rows(positions.ravel())[:, *key[1:]]
        return values.reshape(positions.shape + values.shape[1:])


def lazy_by_pair(dims: tuple[str, ...], rows: Callable[..., np.ndarray], positions: Any, meaning: str) -> xr.Variable:
    """Return a variable for the pairs at these positions, whose `rows` are made only when they are read."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_ByPair(rows, positions)), {"long_name": meaning})


def _subset(positions: range | np.ndarray, key: Any) -> Any:
    if not (isinstance(positions, range) and isinstance(key, np.ndarray)):
        return positions[key]
    count = len(positions)
    if key.dtype == bool:
        if len(key) != count:
            raise IndexError(f"a mask of {len(key):,} values does not fit {count:,} pairs")
        key = np.flatnonzero(key)
    if (outside := key[(key < -count) | (key >= count)]).size:
        raise IndexError(f"index {outside[0]} is out of bounds for {count:,} pairs")
    return positions.start + positions.step * (key.astype(np.int64) % count)


def _as_array(positions: Any) -> np.ndarray:
    is_range = isinstance(positions, range)
    return np.arange(positions.start, positions.stop, positions.step) if is_range else np.asarray(positions)


class PairIndex(xr.Index):
    """The index of `pair` in a large store, which finds labels by arithmetic. A small selection gets a plain index."""

    def __init__(self, groups: Groups, positions: range | np.ndarray) -> None:
        self.groups, self._positions = groups, positions

    def members(self, piece: slice) -> np.ndarray:
        """Return the (pair, member) array of places in `groups.series` for some of the pairs."""
        return self.groups.members(_as_array(self._positions[piece]))

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Hashable, xr.Variable]:
        return {"pair": lazy_by_pair(("pair",), self.groups.labels, self._positions, COORDINATE_MEANINGS["pair"])}

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        key = indexers["pair"]
        if not isinstance(key, slice) and (np.ndim(key) != 1 or getattr(key, "dims", ("pair",)) != ("pair",)):
            return None
        chosen = PairIndex(self.groups, _subset(self._positions, key if isinstance(key, slice) else np.asarray(key)))
        return chosen if len(chosen._positions) > MOST_LISTED else _plain(chosen)

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> indexing.IndexSelResult:
        if isinstance(span := labels["pair"], slice):
            return _plain(self).sel({"pair": span}, method, tolerance)
        wanted = np.asarray(labels["pair"])
        found = wanted if wanted.dtype == bool else np.vectorize(self.position_of, [int])(wanted)
        return indexing.IndexSelResult({"pair": found if found.ndim else int(found)})

    def position_of(self, label: str) -> int:
        """Return the position of the pair with exactly this label, or raise KeyError."""
        position = find_group(str(label), self.groups)
        if position is None or position not in self._positions:
            raise KeyError(label)
        positions = self._positions
        return positions.index(position) if isinstance(positions, range) else int((positions == position).argmax())

    def to_pandas_index(self) -> pd.Index:
        return pd.Index(self.groups.labels(_as_array(self._positions)), dtype=object, name="pair")

    def equals(self, other: xr.Index, *, exclude: Any = None) -> bool:
        if not (isinstance(other, PairIndex) and self.groups == other.groups):
            return False
        mine, others = self._positions, other._positions
        return mine is others or np.array_equal(_as_array(mine), _as_array(others))

    def join(self, other: xr.Index, how: Any = "inner") -> Any:
        return _plain(self).join(_plain(other), how)

    def reindex_like(self, other: xr.Index, method: Any = None, tolerance: Any = None) -> dict[Hashable, Any]:
        return dict(_plain(self).reindex_like(_plain(other), method, tolerance))

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Any:
        return _plain(self).rename(name_dict, dims_dict) if "pair" in {*name_dict, *dims_dict} else self

    def __repr__(self) -> str:
        # xarray aligns only indexes of one type, and quotes this when it refuses.
        return 'PairIndex (to align it with a plain index, first call .drop_indexes("pair").set_xindex("pair"))'


def _plain(index: xr.Index) -> PandasIndex:
    """Return an index that holds every label in memory."""
    return PandasIndex(index.to_pandas_index(), "pair")


def pair_coordinates(groups: Groups) -> xr.Coordinates:
    """Return the coordinates `pair` and `member_name`, whose names are made only when they are read."""
    index = PairIndex(groups, everything := range(len(groups)))
    names = lazy_by_pair(("pair", "member"), groups.names, everything, COORDINATE_MEANINGS["member_name"])
    return xr.Coordinates({**index.create_variables(), "member_name": names}, {"pair": index})


def site_coordinate(groups: Groups, by_series: pd.Series) -> xr.Variable:
    """Return a coordinate of the sites, such as the latitude, for each pair and member."""
    values = np.append(by_series.reindex(groups.series).to_numpy(float), np.nan)
    meaning = f"{by_series.name} of each member"
    return lazy_by_pair(
        ("pair", "member"), lambda positions: values[groups.members(positions)], range(len(groups)), meaning
    )
