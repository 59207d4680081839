"""Where a whole run with the analytic preset spends its time, and how it compares with the default preset."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import wraps
from unittest.mock import patch

from measuring import describe_machine, run_seconds, table, use_one_core

from tailpipe.compute import tasks
from tailpipe.estimates import computing
from tailpipe.method import selection, variables
from tailpipe.store.plan import Plan

ANALYTIC, SERIES = {"preset": "analytic"}, 100
STEPS = {
    "cutting the series": (Plan, "series"),
    "ranks, radii and their order": (computing, "make_sample"),
    "levels and angles": (selection, "Exceedances"),
    "the path": (selection, "analytic_path"),
    "writing the store": (tasks, "_write"),
}


def profile(rows: int) -> dict[str, float]:
    """Return the seconds per pair of each step and each declared stage, and of the whole run."""
    seconds = Counter[str]()

    def timed(step: str, function: Callable) -> Callable:
        @wraps(function)
        def call(*arguments: object) -> object:
            began = time.thread_time()
            result = function(*arguments)
            seconds[step] += (time.thread_time() - began) / math.comb(SERIES, 2)
            return result

        return call

    stages = [replace(s, function=timed(f"`{s.function.__name__}`", s.function)) for s in variables.STAGES]
    with ExitStack() as stack:
        stack.enter_context(patch.object(variables, "STAGES", stages))
        for step, (owner, name) in STEPS.items():
            stack.enter_context(patch.object(owner, name, timed(step, getattr(owner, name))))
        whole = run_seconds(rows, SERIES, ANALYTIC)
    return {**seconds, "all else": whole - seconds.total(), "whole run": whole}


def main() -> None:
    describe_machine()
    use_one_core()
    for settings in ANALYTIC, {}:
        run_seconds(1000, 2, settings)  # loads the kernels
    sizes = 1000, 3287, 5000
    profiles = [profile(rows) for rows in sizes]
    rows = [(step, *(f"{1e6 * found[step]:,.0f}" for found in profiles)) for step in profiles[0]]
    drawn = [run_seconds(size, 12, {}) for size in sizes]
    rows.append(("the default preset", *(f"{1e6 * seconds:,.0f}" for seconds in drawn)))
    rows.append(
        ("default over analytic", *(f"{a / b['whole run']:.0f}×" for a, b in zip(drawn, profiles, strict=True)))
    )
    table("CPU time per pair (µs)", ["Step", *(f"n = {size:,}" for size in sizes)], rows)


if __name__ == "__main__":
    main()
