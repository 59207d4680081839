"""Print summaries of a plan and of a store."""

import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING

from tailpipe.cli.terminal import duration
from tailpipe.text import counted, printable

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


def show_lines(lines: Iterable[str]) -> None:
    for line in lines:
        show(line)


def show_input(plan: "Plan") -> None:
    """Print how the input was read, and how many cells it makes."""
    from tailpipe.times import time_label

    show_lines(plan.panel.attrs["reading"])
    rows, series = plan.panel.shape
    first, last = map(time_label, plan.times[[0, -1]])
    noun = "pair" if plan.sizes["member"] == 2 else "group"
    show(
        f"{series:,} series in {counted(rows, 'row')}, {first} to {last}: "
        f"{counted(plan.shape[0], noun)} × {counted(plan.shape[1], 'window')} "
        f"= {counted(plan.shape[0] * plan.shape[1], 'cell')}."
    )


def show_estimate(plan: "Plan", todo: int, where: "WhereSettings", store: bool = True) -> None:
    """Print a dry run's report: the cells, and the time, space and memory that `todo` of them would take."""
    from tailpipe.compute.cluster.cores import usable_cores
    from tailpipe.compute.runner import job_script
    from tailpipe.runs import costs

    script = job_script(where)
    show_input(plan)
    labels = [":".join(group) for group in plan.groups[:_MOST_PAIRS]]
    if len(plan.groups) > _MOST_PAIRS:
        labels.append(f"and {len(plan.groups) - _MOST_PAIRS:,} more")
    show("Pairs: " + ", ".join(labels))
    seconds, cores = todo * plan.cell_seconds, where.workers or usable_cores()
    alerts = costs.alert_seconds(plan, todo) if store else 0.0  # alerts are computed afterwards, on one core
    here = f", {duration(seconds / min(cores, max(todo, 1)) + alerts)} on {cores} cores" if cores > 1 else ""
    shard = " in shard {}/{}".format(*where.shard) if where.shard else ""
    show(f"To compute: {counted(todo, 'cell')}{shard}. Estimated time: {duration(seconds + alerts)} on one core{here}.")
    if store:
        size, files = costs.format_size(costs.store_bytes(plan)), int(float(f"{costs.store_files(plan):.2g}"))
        show(f"Estimated store size: {size} in {files:,} files.")
    show(f"Estimated memory: {costs.process_bytes(plan) / 1e9:.1f} GB for each process.")
    show_lines([*savings(plan, todo, store), *script])


def savings(plan: "Plan", todo: int, store: bool = True) -> list[str]:
    """Return a sentence for each setting that would make a long run much shorter, or a large store much smaller."""
    from tailpipe.runs import costs

    lines = []
    if seconds := costs.analytic_seconds(plan, todo):
        lines.append(
            f"With --preset analytic, which needs no subsampling, these cells would take about {duration(seconds)} "
            f"on one core instead of {duration(todo * plan.cell_seconds)}."
        )
    if store and todo and (size := costs.bytes_without_replicates(plan)):
        lines.append(
            f"With --no-replicates the store would take about {costs.format_size(size)} "
            f"instead of {costs.format_size(costs.store_bytes(plan))}."
        )
    return lines


def show_statuses(store: "Store", assigned: "np.ndarray | None" = None) -> int:
    """Print the number of cells of each status. Returns 1 if any `assigned` cell is unfinished, else 0."""
    import numpy as np

    from tailpipe.method.status import UNFINISHED, Status

    status = store.read("status")
    counts = np.bincount(status.ravel(), minlength=len(Status))
    unfinished = np.isin(status, UNFINISHED)
    parts = ", ".join(f"{counts[kind]:,} {kind.name}" for kind in Status if counts[kind])
    levels, fragile = store.read("selected_quantile")[status == Status.selected], np.sum(store.read("fragile") == 1)
    show(f"{store.location.name}: {(~unfinished).sum():,} of {counted(status.size, 'cell')} finished ({parts}).")
    if counts[Status.selected]:
        show(
            f"Selected levels: {levels.min():.3f} to {levels.max():.3f}, median {np.median(levels):.3f}."
            + (f" Fragile (another seed may choose otherwise; see --refine): {fragile:,}." if fragile else "")
        )
    for pair, window in np.argwhere(status == Status.failed)[:_MOST_FAILURES].tolist():
        show(f"Failed: {store.array('pair')[pair]!s}: {store.array('note')[pair, window]!s}")
    return int((unfinished if assigned is None else unfinished & assigned).any())


def show_next_steps(store: "Store") -> None:
    """Print what to try for any cells without a threshold, and the commands that a user would want after a run."""
    from tailpipe.method.status import Status
    from tailpipe.results.text.advice import no_threshold_advice

    if count := int((store.read("status") == Status.no_threshold).sum()):
        advice = no_threshold_advice(store.attrs, store.plan.times.dtype.kind == "M")
        show(f"No threshold in {counted(count, 'cell')}. {advice}")
    name = shlex.quote(store.location.name)
    show(f"Next: `tailpipe show {name}` for the table, `tailpipe report {name}` to check each path by eye.")
