"""Declare what each status and flag means and what to do next, for every output to use."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from tailpipe.method.status import Status


@dataclass(frozen=True)
class Advice:
    """What a status or flag means, and what to do about it."""

    meaning: str
    next_step: str
    _: KW_ONLY
    tone: Literal["plain", "good", "warning", "error"] = "plain"  # picks the colour of its tag in the report


@dataclass(frozen=True, kw_only=True)
class Flag(Advice):
    """A yes-or-no variable of the results that qualifies one of a cell's numbers."""

    qualifies: str  # the column of that number
    mark: str  # the character after that number in a table


STATUSES = {
    Status.selected: Advice(
        "Above the selected threshold the angle shows no dependence on the radius, so it can stand for the tail.",
        "Check that the path stays near 0.5 up to the level and falls after it. "
        "If you read it otherwise, set the level with tailpipe reselect.",
        tone="good",
    ),
    Status.grid_limit: Advice(
        "The path still holds at the last level tested, so the tail may reach deeper than the grid.",
        "Use this level, or run again with higher --levels. In a small sample the test may only lack power.",
        tone="good",
    ),
    Status.no_threshold: Advice(
        "The rule finds no level above which the angle is free of the radius, so no one angular law fits the tail.",
        "Its chances start from a fallback level, so check them against the counts; χ at the common level holds. "
        "Try lower --levels, a shorter period or --volatility ewma.",
    ),
    Status.too_few: Advice(
        "There are too few common observations to test enough levels.",
        "Add history, lengthen --window, or raise --levels.",
    ),
    Status.degenerate: Advice(
        "The data cannot be tested, usually because a series is pegged, stale or coarsely rounded.",
        "Look at the series with tailpipe inspect. Leave it out, or use a longer spacing such as --every 1W.",
    ),
    Status.pending: Advice(
        "The cell has not been computed yet.", "Wait for the run, or type its command again to finish it."
    ),
    Status.failed: Advice(
        "Computing the cell raised the error in its note.",
        "Mend the cause and type the run's command again; it computes only unfinished cells.",
        tone="error",
    ),
}

FLAGS = {
    "fragile": Flag(
        "Another seed could select a very different level: the path is noisy, or runs along the cutoff.",
        "Run again into a new store with --refine 8, or choose the level by eye.",
        tone="warning",
        qualifies="selected_quantile",
        mark="*",
    ),
    "grid_start": Flag(
        "The level is the very first one tested, where the test has the least power, so there may be no threshold.",
        "Look at the path, and run again with lower --levels if there are enough observations.",
        tone="warning",
        qualifies="selected_quantile",
        mark="<",
    ),
    "by_eye": Flag(
        "The level was chosen by eye, so it has no seed range.",
        "To hand it back to the rule, reselect it with --level auto.",
        qualifies="selected_quantile",
        mark="e",
    ),
    "overstates_risk": Flag(
        "η is below what lasting dependence would give, so joint_probability, the chance if dependence never "
        "fades, may be too high.",
        "Read joint_probability as an upper bound.",
        tone="warning",
        qualifies="eta",
        mark="!",
    ),
}
