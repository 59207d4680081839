"""What the commands print of a plan and of a store."""

from typing import TYPE_CHECKING

from tailpipe.cli.terminal import duration
from tailpipe.text import counted, printable, shell_word

if TYPE_CHECKING:
    import numpy as np

    from tailpipe.settings.run import WhereSettings
    from tailpipe.store.plan import Plan
    from tailpipe.store.store import Store

_MOST_FAILURES = 3
_MOST_PAIRS = 40


def show(line: str) -> None:
    """Print a line of results on standard output."""
    print(printable(line))


def show_input(plan: "Plan") -> None:
    """Print how the input was read, and how many cells it makes."""
    from tailpipe.times import time_label

    for sentence in plan.panel.attrs["reading"]:
        show(sentence)
    rows, series = plan.panel.shape
    first, last = map(time_label, plan.times[[0, -1]])
    show(
        f"{series:,} series in {counted(rows, 'row')}, {first} to {last}: "
        f"{counted(plan.shape[0], 'pair')} × {counted(plan.shape[1], 'window')} "
        f"= {counted(plan.shape[0] * plan.shape[1], 'cell')}."
    )


def show_estimate(plan: "Plan", todo: int, where: "WhereSettings", store: bool = True) -> None:
    """Print what a dry run finds: the cells, and the time and space that `todo` of them would take."""
    from tailpipe.compute.cluster.cores import usable_cores
    from tailpipe.compute.runner import job_script

    script = job_script(where)
    show_input(plan)
    labels = [":".join(group) for group in plan.groups[:_MOST_PAIRS]]
    if len(plan.groups) > _MOST_PAIRS:
        labels.append(f"and {len(plan.groups) - _MOST_PAIRS:,} more")
    show("Pairs: " + ", ".join(labels))
    seconds, cores = todo * plan.cell_seconds, where.workers or usable_cores()
    here = f", {duration(seconds / min(cores, max(todo, 1)))} on {cores} cores" if cores > 1 else ""
    show(f"To compute: {counted(todo, 'cell')}. Estimated time: {duration(seconds)} on one core{here}.")
    size = (plan.shape[0] * plan.shape[1] * plan.cell_bytes * 0.45 + plan.panel.nbytes) / 1e6
    if store:
        show("Estimated store size: " + (f"{size:,.1f} MB." if size < 1000 else f"{size / 1000:,.1f} GB."))
    for line in script:
        show(line)


def show_findings(store: "Store", share: "np.ndarray | None" = None) -> int:
    """Count the cells by status. Returns 1 if any in the mask `share` is unfinished, else 0."""
    import numpy as np

    from tailpipe.method.status import UNFINISHED, Status

    status = store.read("status")
    counts = np.bincount(status.ravel(), minlength=len(Status))
    unfinished = np.isin(status, UNFINISHED)
    parts = ", ".join(f"{counts[kind]:,} {kind.name}" for kind in Status if counts[kind])
    show(f"{store.location.name}: {(~unfinished).sum():,} of {counted(status.size, 'cell')} finished ({parts}).")
    if counts[Status.selected]:
        levels = store.read("selected_quantile")[status == Status.selected]
        fragile = int(np.sum(store.read("fragile") == 1))
        show(
            f"Selected levels: {levels.min():.3f} to {levels.max():.3f}, median {np.median(levels):.3f}."
            + (f" Fragile (another seed may choose otherwise; see --refine): {fragile:,}." if fragile else "")
        )
    for pair, window in np.argwhere(status == Status.failed)[:_MOST_FAILURES].tolist():
        show(f"Failed: {store.array('pair')[pair]!s}: {store.array('note')[pair, window]!s}")
    return int((unfinished if share is None else unfinished & share).any())


def show_next_steps(store: "Store") -> None:
    """Print the commands that a user would want after a run."""
    name = shell_word(store.location.name)
    show(f"Next: `tailpipe show {name}` for the table, `tailpipe report {name}` to check each path by eye.")
