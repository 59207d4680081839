"""Select a threshold for every pair and window, or finish an interrupted run."""

import argparse
import time

from tailpipe.cli import summary
from tailpipe.cli.options import add_job, given_job
from tailpipe.cli.progress import Progress
from tailpipe.cli.terminal import duration
from tailpipe.settings.run import Analysis, OutputSettings, WhereSettings
from tailpipe.text import counted

configure = add_job


def execute(args: argparse.Namespace) -> int:
    began = time.monotonic()
    inputs, output, given = given_job(args)
    settings, where, overwrite = Analysis.pick(given), WhereSettings.pick(given), OutputSettings.pick(given).overwrite

    from tailpipe.compute.runner import Runner
    from tailpipe.monitoring.alerts import list_alerts
    from tailpipe.pipeline.plan import load_panel, make_plan, warn_of_data
    from tailpipe.pipeline.run import execute_plan, existing_store
    from tailpipe.store.backends import locate
    from tailpipe.store.writing import check_is_store

    runner = None if args.dry_run else Runner(where, listener=Progress())
    location = locate(output) if output else None
    if location:
        check_is_store(location)
    plan = make_plan(load_panel(inputs, settings), settings)
    existing = existing_store(plan, location) if location and not overwrite else None
    warn_of_data(plan)
    if runner is None or location is None:
        summary.show_estimate(
            plan, int(existing.unfinished().sum()) if existing else plan.shape[0] * plan.shape[1], where
        )
        return 0

    outcome = execute_plan(plan, location, runner, overwrite)
    summary.show_input(plan)
    kept = int(outcome.share.sum()) - outcome.computed
    summary.show(
        f"Computed {counted(outcome.computed, 'cell')} in {duration(time.monotonic() - began)}"
        + (f"; {kept:,} were already done." if kept else ".")
    )
    code = summary.show_findings(outcome.store, outcome.share)
    if settings.windows.window and (alerts := list_alerts(outcome.store.open(chunks=None))):
        summary.show(f"{counted(len(alerts), 'alert')} in this history; `tailpipe show --alerts` lists them.")
    summary.show_next_steps(outcome.store)
    return code
