"""How names, dates and cells appear in one-line messages."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def one_line(text: str, longest: int = 80) -> str:
    """Somebody's text, short and with nothing that a terminal would act on."""
    plain = "".join(char if char.isprintable() else " " for char in text[: longest + 1])
    return plain if len(plain) <= longest else plain[: longest - 3] + "..."


def quoted(cell: Any) -> str:
    return f"'{one_line(str(cell), 50)}'"


def listed(items: Iterable[Any], most: int = 5) -> str:
    words = [one_line(str(item)) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def moment(time: Any) -> str:
    """A date, a date and time, or the row of an undated table."""
    if not isinstance(time, np.datetime64):
        return f"row {time}"
    return str(np.datetime_as_string(time, unit="auto")).replace("T", " ")
