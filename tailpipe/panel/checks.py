"""What in a panel would distort a tail analysis. Nothing here alters data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tailpipe.panel.wording import counted


@dataclass(frozen=True)
class Finding:
    kind: str
    series: str
    message: str


def bad_ticks(prices: np.ndarray) -> np.ndarray:
    """Mask of the prices of one series that spike and come straight back."""
    mask = np.zeros(len(prices), dtype=bool)
    rows = np.flatnonzero(prices > 0)
    moves = np.diff(np.log(prices[rows]))
    size = np.minimum(abs(moves[:-1]), abs(moves[1:]))
    mask[rows[1:-1]] = (size > 0.2) & (abs(moves[:-1] + moves[1:]) < 0.25 * size)
    return mask


def check_panel(panel: xr.DataArray) -> list[Finding]:
    """The findings on a prepared panel."""
    if panel.attrs["values"] != "prices":
        return []
    counts = zip(panel["series"].to_numpy(), (bad_ticks(x).sum() for x in panel.to_numpy().T), strict=True)
    return [
        Finding("bad_ticks", name, f"{name} has {counted(count, 'bad tick')}; give --drop-bad-ticks.")
        for name, count in counts
        if count
    ]
