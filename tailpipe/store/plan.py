"""A plan is everything that decides a store's content: the panel, its cells and the settings."""

import hashlib
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.method.cell import cell_seconds
from tailpipe.method.sample import count_at
from tailpipe.panel.checks import check_panel
from tailpipe.panel.groups import Group
from tailpipe.panel.observations import Observer
from tailpipe.panel.windows import window_rows
from tailpipe.settings.run import Analysis
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES, Variable, grids

_BLOCK_SECONDS = 3.0  # the work that a kill may cost each worker; far more than Dask and zarr spend on a block
_BLOCK_CELLS = 8, 256
_BLOCK_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Plan:
    """A prepared panel, the groups of its series to analyse, and the settings to do it with."""

    panel: xr.DataArray  # holds only the series that are in some group
    groups: list[Group]
    settings: Analysis

    @cached_property
    def times(self) -> np.ndarray:
        return self.panel["time"].to_numpy()

    @cached_property
    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each window, and the row after its last."""
        return window_rows(self.times, self.settings.windows)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pairs and of windows."""
        return len(self.groups), len(self.windows[0])

    @cached_property
    def _observer(self) -> Observer:
        return Observer(self.panel, self.settings.data.drop_bad_ticks)

    def observations(self, pair: int, window: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one cell's (member, observation) values and their int64 times."""
        return self._observer(self.groups[pair], int(self.windows[0][window]), int(self.windows[1][window]))

    def window_moves(self, name: str, window: int) -> np.ndarray:
        """Return one series' own observations in a window, whatever other series are missing."""
        return self._observer([name], int(self.windows[0][window]), int(self.windows[1][window]))[0][0]

    def moves(self, name: str) -> np.ndarray:
        """Return one series' observation in each row, or NaN. No bad tick is dropped, as that needs later rows."""
        if name not in self._moves:
            values, times = self._plain_observer([name], 0, len(self.times))
            self._moves[name] = np.full(len(self.times), np.nan)
            self._moves[name][np.searchsorted(self.times.view(np.int64), times)] = values[0]
        return self._moves[name]

    @cached_property
    def _moves(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def _plain_observer(self) -> Observer:
        return Observer(self.panel, False) if self.settings.data.drop_bad_ticks else self._observer

    def sides_of(self, group: Group) -> list[tuple[str, str]]:
        """Return each member of a group with its tail."""
        return list(zip(group, self.settings.path.tails(len(group)), strict=True))

    @cached_property
    def sides(self) -> list[tuple[str, str]]:
        """Each series with each tail that it has in some group."""
        return list(dict.fromkeys(side for group in self.groups for side in self.sides_of(group)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the panel's dates, names and values, whatever the order of its columns."""
        digest = hashlib.sha256(self.times.tobytes() + self.panel.attrs["values"].encode())
        for name, column in sorted(zip(self.panel["series"].to_numpy(), self.panel.to_numpy().T, strict=True)):
            digest.update(repr(str(name)).encode() + np.where(np.isnan(column), np.nan, column).tobytes())
        return digest.hexdigest()

    @cached_property
    def warnings(self) -> list[dict[str, Any]]:
        """The findings of the data checks on the panel."""
        return [asdict(finding) for finding in check_panel(self.panel)]

    @property
    def cell_variables(self) -> dict[str, Variable]:
        return {k: v for k, v in VARIABLES.items() if not (k == "pvalue" and self.settings.no_replicates)}

    @property
    def alert_variables(self) -> dict[str, Variable]:
        return ALERT_VARIABLES if self.settings.windows.window else {}

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of every dimension."""
        method, longest = self.settings.path, int(np.subtract(*self.windows[::-1]).max())
        return {name: len(grid) for name, grid in grids(method.levels).items()} | {
            "pair": self.shape[0],
            "window": self.shape[1],
            "member": max(map(len, self.groups)),
            "other_member": max(map(len, self.groups)),
            "replicate": method.replicates,
            "exceedance": max(int(count_at(method.levels[1], longest)), 1),
        }

    @cached_property
    def cell_seconds(self) -> float:
        """The estimated seconds that a cell takes on one core, as the mean over a sample of cells."""
        cells = math.prod(self.shape)
        costs = []
        for cell in np.random.RandomState(0).randint(cells, size=min(cells, 32)):
            pair, window = divmod(int(cell), self.shape[1])
            costs.append(
                cell_seconds(len(self.observations(pair, window)[1]), len(self.groups[pair]), self.settings.path)
            )
        return float(np.mean(costs))

    @property
    def cell_bytes(self) -> int:
        """The bytes that one cell takes in memory. The store compresses them to about half."""
        return sum(
            np.dtype(spec.dtype).itemsize * math.prod(self.sizes[dim] for dim in spec.dims)
            for spec in self.cell_variables.values()
        )

    def block_shape(self) -> tuple[int, int]:
        """Return the pairs and windows in a block: the cells that one task writes, and that share their files."""
        pairs, windows = self.shape
        rolling = bool(self.settings.windows.window)
        # A small run is cut finer so that shards share it, unless monitoring may yet make it large.
        wanted = min(_BLOCK_SECONDS / self.cell_seconds, max(pairs * windows / 16, 64 if rolling else 0))
        cells = max(int(min(np.clip(wanted, *_BLOCK_CELLS), _BLOCK_BYTES / self.cell_bytes)), 1)
        across = math.ceil(pairs / math.ceil(pairs / cells))
        return across, cells // across if rolling else 1
