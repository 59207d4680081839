"""Pass the colours, columns, statuses, flags and alert marks that are declared in Python to the report's script."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from tailpipe.method.status import WITH_PATH
from tailpipe.plot import palette
from tailpipe.plot.style import COLOUR_MAPS, LEVEL_LABEL
from tailpipe.report.advice import next_steps
from tailpipe.results.columns import CELL_COLUMNS, SERIES_COLUMNS, described
from tailpipe.results.text.statuses import FLAGS, STATUSES
from tailpipe.settings.alert_kinds import KINDS
from tailpipe.tails.api import MOST_MEMBERS

# The colours that replace the palette's in the dark theme.
_ON_DARK = {"BLUE": "#5db8f0", "SKY": "#3f7fa6", "VERMILION": "#f5843a", "INK": "#e6e6e6", "DARK_GREY": "#b0b3b8"} | {
    "LIGHT_GREY": "#70757c",
    "PALE": "#62676e",
    "FAINT": "#383c42",
}


def declarations(results: xr.Dataset, same_period: str | None) -> dict[str, Any]:
    """Return the part of the page's data that does not depend on the computed values."""
    outcomes, steps = {status.name: entry for status, entry in STATUSES.items()} | FLAGS, next_steps(results)
    return {
        "colours": {name: colour for name, colour in vars(palette).items() if name.isupper()},
        "darkColours": _ON_DARK,
        "ramps": {
            name: colormaps[colours](np.linspace(0, 1, 64), bytes=True)[:, :3].tolist()
            for name, colours in COLOUR_MAPS.items()
        },
        "cellColumns": list(map(asdict, described(CELL_COLUMNS, results))),
        "seriesColumns": list(map(asdict, described(SERIES_COLUMNS, results, same_period))),
        "mostInTail": MOST_MEMBERS,
        "levelLabel": LEVEL_LABEL,
        "statuses": {status.value: status.name for status in STATUSES},
        "withPath": [status.name for status in WITH_PATH],
        "flags": list(FLAGS),
        "advice": {name: asdict(entry) | {"next_step": steps[name]} for name, entry in outcomes.items()},
        "alertMarks": {
            name: kind.mark._asdict()
            | {"colour": getattr(palette, kind.mark.colour), "words": kind.label, "history": kind.plotted_on}
            for name, kind in KINDS.items()
        },
    }
