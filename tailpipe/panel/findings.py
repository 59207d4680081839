"""The record that a data check returns, and the kinds of fault that it can describe."""

from dataclasses import dataclass

KINDS = (  # the most serious first
    "values",
    "placeholder",
    "bad_ticks",
    "jump",
    "shared_spike",
    "non_positive",
    "direction",
    "levels",
    "codes",
    "unaligned",
    "spacing",
    "bars",
    "lag",
    "peg",
    "hole",
    "weekend_filler",
    "stale",
)
MIN_OBSERVATIONS = 20  # the fewest observations on which a series is checked; chosen by judgement


@dataclass(frozen=True)
class Finding:
    """One fault in the data, with a message that says how to fix it. `series` is '' if no single series is at fault."""

    kind: str
    series: str
    message: str
    count: int = 0  # the number of affected prices or returns, if they can be counted
    times: tuple[str, ...] = ()  # the affected times; for a period such as a gap, its start and end
