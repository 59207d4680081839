"""Word the labels that several plots of a cell share."""

import xarray as xr

from tailpipe.plot.lettering import shortened
from tailpipe.results.datasets import members, status_of
from tailpipe.results.statuses import STATUSES


def short_names(cell: xr.Dataset) -> list[str]:
    """Return the members' names, short enough for an axis."""
    return [shortened(name) for name in members(cell)]


def angle_label(cell: xr.Dataset) -> str:
    """Say what the angle of this pair or group is."""
    names = members(cell)
    return f"angle: share of {shortened(names[0], 22)}" if len(names) == 2 else "largest share of any member"


def status_text(cell: xr.Dataset) -> str:
    """Explain the cell's status, for a plot that has nothing to draw."""
    return f"{status_of(cell).name}: {STATUSES[status_of(cell)].meaning}"
