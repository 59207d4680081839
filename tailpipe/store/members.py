"""Let a cell's members be selected by name, as in `cell.sel(member="wave")`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult

_DIMS = ("member", "other_member")


class MemberIndex(xr.Index):
    """An index that finds members by name, and otherwise leaves them numbered from 0.

    With the names as labels, `sel(member=0)` would fail, and the cells of two pairs could not be stacked or subtracted.
    """

    def __init__(self, dim: Hashable, names: Iterable[str]) -> None:
        self._dim, self._names = dim, list(names)

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Hashable, xr.Variable]:
        return {self._dim: xr.Variable(self._dim, np.arange(len(self._names)))}

    def to_pandas_index(self) -> pd.Index:
        return pd.RangeIndex(len(self._names), name=self._dim)

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        wanted = labels[self._dim]
        if not isinstance(wanted, slice) and np.asarray(wanted).dtype.kind in "UOT":
            wanted = xr.apply_ufunc(np.vectorize(self._position_of, [int]), wanted)
        return IndexSelResult({self._dim: wanted})

    def _position_of(self, name: str) -> int:
        if name not in self._names:
            raise KeyError(f"{name} is not among the members {self._names}")
        return self._names.index(name)

    def isel(self, indexers: Mapping[Any, Any]) -> Self | None:
        key = indexers[self._dim]
        names = np.array(self._names, object)[key if isinstance(key, slice) else np.asarray(key)]
        is_along_dim = np.ndim(names) == 1 and getattr(key, "dims", (self._dim,)) == (self._dim,)
        return type(self)(self._dim, names) if is_along_dim else None

    def equals(self, other: xr.Index, *, exclude: Any = None) -> bool:
        return isinstance(other, MemberIndex) and len(self._names) == len(other._names)

    @classmethod
    def concat(cls, indexes: Sequence[Self], dim: Hashable, positions: Any = None) -> Self:
        return cls(dim, (name for index in indexes for name in index._names))

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Self:
        return type(self)(name_dict.get(self._dim, self._dim), self._names)


def with_named_members(cell: xr.Dataset) -> xr.Dataset:
    """Return a cell whose dimensions of members can also be selected by name."""
    for dim in _DIMS:
        if dim in cell.dims:
            cell = cell.assign_coords(xr.Coordinates.from_xindex(MemberIndex(dim, cell["member_name"].data.tolist())))
    return cell
