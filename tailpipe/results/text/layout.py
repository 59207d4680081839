"""Lay out columns of text for a terminal, leaving out those that do not fit."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.cells import cell_len as screen_width

# A topic is a set of columns that are shown together or not at all. This maps each one's heading to its fields.
Columns = Mapping[str, Iterable[str]]


def format_numbers(numbers: pd.Series, style: str | Callable[[float], str]) -> pd.Series:
    """Format numbers with a format string or a function. A missing number becomes "-"."""

    def field(value: Any) -> str:
        return "-" if value != value else format(value, style) if isinstance(style, str) else style(value)

    return numbers.astype(float).map(field)


def lay_out(
    topics: Mapping[str, Columns], width: int, optional: Sequence[str] = (), left: Collection[str] = ()
) -> tuple[list[str], list[str], list[str]]:
    """Return a table's lines, the topics that are shown, and the topics that did not fit.

    `optional` lists the topics that may be left out, the most important first. These are dropped if empty.
    The topics in `left` are aligned left. A heading may have two lines.
    """
    gap = "  " if width >= 100 else " "
    columns = {
        topic: [[*f"\n{heading}".split("\n")[-2:], *fields] for heading, fields in part.items()]
        for topic, part in topics.items()
    }
    widths = {topic: [max(map(screen_width, set(column))) for column in part] for topic, part in columns.items()}
    needs = {topic: sum(sizes) + len(gap) * len(sizes) for topic, sizes in widths.items()}
    room, left_out = width + len(gap) - sum(need for topic, need in needs.items() if topic not in optional), []
    for topic in filter(columns.__contains__, optional):
        if not any(field.strip("- ") for column in columns[topic] for field in column[2:]):
            del columns[topic]
        elif needs[topic] > room:
            del columns[topic]
            left_out.append(topic)
        else:
            room -= needs[topic]

    def padded(field: str, size: int, topic: str) -> str:
        space = " " * (size - screen_width(field))
        return field + space if topic in left else space + field

    shown = [
        [padded(field, size, topic) for field in column]
        for topic, part in columns.items()
        for column, size in zip(part, widths[topic], strict=True)
    ]
    upper_heading, *lines = (gap.join(row).rstrip() for row in zip(*shown, strict=True))
    return [upper_heading, *lines] if upper_heading else lines, list(columns), left_out
