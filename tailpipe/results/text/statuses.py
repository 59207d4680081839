"""Declare what each status and flag means, for every output to use."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from tailpipe.method.status import Status


@dataclass(frozen=True)
class Outcome:
    """What a status or flag means."""

    meaning: str
    _: KW_ONLY
    tone: Literal["plain", "good", "warning", "error"] = "plain"  # picks the colour of its tag in the report


@dataclass(frozen=True, kw_only=True)
class Flag(Outcome):
    """A yes-or-no variable of the results that qualifies one of a cell's numbers."""

    qualifies: str  # the column of that number
    mark: str  # the character after that number in a table


STATUSES = {
    Status.selected: Outcome(
        "Above the selected threshold the angle shows no dependence on the radius, so it can stand for the tail.",
        tone="good",
    ),
    Status.grid_limit: Outcome(
        "The path still holds at the last level tested, so the tail may reach deeper than the grid.", tone="good"
    ),
    Status.no_threshold: Outcome(
        "The rule finds no level above which the angle is free of the radius, so no one angular law fits the tail."
    ),
    Status.too_few: Outcome("There are too few common observations to test enough levels."),
    Status.degenerate: Outcome(
        "The data cannot be tested, usually because a series hardly varies or is coarsely rounded."
    ),
    Status.pending: Outcome("The cell has not been computed yet."),
    Status.failed: Outcome("Computing the cell raised the error in its note.", tone="error"),
}

FLAGS = {
    "fragile": Flag(
        "Another seed could select a very different level: the path is noisy, or runs along the cutoff.",
        tone="warning",
        qualifies="selected_quantile",
        mark="*",
    ),
    "grid_start": Flag(
        "The level is the very first one tested, where the test has the least power, so there may be no threshold.",
        tone="warning",
        qualifies="selected_quantile",
        mark="<",
    ),
    "by_eye": Flag("The level was chosen by eye, so it has no seed range.", qualifies="selected_quantile", mark="e"),
    "overstates_risk": Flag(
        "η is below what lasting dependence would give, so the chance if dependence never fades may be too high.",
        tone="warning",
        qualifies="eta",
        mark="!",
    ),
}
