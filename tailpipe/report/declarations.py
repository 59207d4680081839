"""The colours, statuses, flags and alert marks that Python declares, in the form that the page reads."""

from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib import colormaps

from tailpipe.method.status import WITH_PATH
from tailpipe.plot import palette
from tailpipe.plot.alert_marks import ALERT_MARKS
from tailpipe.plot.style import COLOUR_MAPS, LEVEL_LABEL
from tailpipe.results.words.statuses import FLAGS, STATUSES


def declarations() -> dict[str, Any]:
    """Return the part of the page's data that is the same in every report."""
    advice = {status.name: entry for status, entry in STATUSES.items()} | FLAGS
    return {
        "colours": {name: colour for name, colour in vars(palette).items() if name.isupper()},
        "ramps": {
            name: colormaps[colours](np.linspace(0, 1, 64), bytes=True)[:, :3].tolist()
            for name, colours in COLOUR_MAPS.items()
        },
        "levelLabel": LEVEL_LABEL,
        "statuses": {status.value: status.name for status in STATUSES},
        "withPath": [status.name for status in WITH_PATH],
        "flags": list(FLAGS),
        "advice": {name: asdict(entry) for name, entry in advice.items()},
        "alertMarks": {kind: mark._asdict() for kind, mark in ALERT_MARKS.items()},
    }
