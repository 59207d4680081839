"""Word the labels that several plots of a cell share."""

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from tailpipe.plot.lettering import shortened
from tailpipe.results.datasets import members, status_of
from tailpipe.results.text.statuses import STATUSES
from tailpipe.results.text.units import value_text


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


def return_ticks(low: float, high: float) -> dict[float, str]:
    """Return the places and labels of round percentages on an axis of log returns."""
    wide = high - low > 1  # round percentages would then crowd at one end
    locator = MaxNLocator(7, steps=[1, 2, 5, 10])
    ticks = locator.tick_values(*([low, high] if wide else np.expm1([low, high])))
    places = ticks if wide else np.log1p(np.maximum(ticks, -0.99))
    return {float(at): value_text(at, "prices") if abs(at) > 1e-12 else "0" for at in places if low <= at <= high}
