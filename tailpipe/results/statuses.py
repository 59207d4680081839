"""What each status and flag means and what to do next, in the words that every output uses."""

from typing import NamedTuple

from tailpipe.method.status import Status


class Advice(NamedTuple):
    meaning: str
    next_step: str


STATUSES = {
    Status.selected: Advice(
        "Above the selected threshold the angle shows no dependence on the radius, so it can stand for the tail.",
        "Check that the path stays near 0.5 up to the level and falls after it. "
        "If you read it otherwise, set the level with tailpipe reselect.",
    ),
    Status.grid_limit: Advice(
        "The path still holds at the last level tested, so the tail may reach deeper than the grid.",
        "Use this level, or run again with higher --levels. In a small sample the test may only lack power.",
    ),
    Status.no_threshold: Advice(
        "The rule finds no level above which the angle is free of the radius, so no one angular law fits the tail.",
        "Do not extrapolate; χ at the common level still holds. "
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
        "The cell has not been computed yet.",
        "Wait for the run, or type its command again to finish it.",
    ),
    Status.failed: Advice(
        "Computing the cell raised the error in its note.",
        "Mend the cause and type the run's command again; it computes only unfinished cells.",
    ),
}

FLAGS = {
    "fragile": Advice(
        "Another seed could select a very different level: the path is noisy, or runs along the cutoff.",
        "Run again into a new store with --refine 8, or choose the level by eye.",
    ),
    "by_eye": Advice(
        "The level was chosen by eye, so it has no Monte Carlo interval.",
        "To hand it back to the rule, reselect it with --level auto.",
    ),
    "overstates_risk": Advice(
        "η is low: the dependence may fade further out, which would make extrapolated chances too high.",
        "Read them as upper bounds, and see whether χ levels off at the smallest levels.",
    ),
}
