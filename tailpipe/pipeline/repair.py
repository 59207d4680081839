"""Check a store before a job writes to it, and mend what is damaged."""

import json
from typing import Any

import numpy as np

from tailpipe.compute import graph
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import StoreRef, reselect_block
from tailpipe.method.status import WITH_PATH
from tailpipe.method.timing import ESTIMATE_SECONDS
from tailpipe.monitoring.row_log import RowLog
from tailpipe.store.manifests import ROW_ALERTS, STATE_MANIFESTS
from tailpipe.store.repairing import GivenPlan, repair
from tailpipe.store.store import Store
from tailpipe.store.verifying import Findings


def mend(store: Store, findings: Findings, given: GivenPlan | None, alone: bool = True) -> Store:
    """Repair the files that a check found damaged, and return the store. Its lost cells are then pending."""
    store = repair(store, findings, given, alone)
    if STATE_MANIFESTS[ROW_ALERTS] in findings.damaged:  # the rows are judged again, and their alerts are no news
        RowLog(last_time=int(store.plan.times.view(np.int64)[-1])).write(store)
    return store


def select_again(store: Store, wanted: np.ndarray, chosen: list[list[Any]], runner: Runner) -> None:
    """Select a level for the cells of a mask from their stored paths: the one in `chosen`, or else the rule's."""
    seconds = ESTIMATE_SECONDS + store.plan.resampling_seconds
    reported = runner.run(store, wanted, seconds, graph.one_task(reselect_block, StoreRef.of(store), chosen))
    runner.sees_results(store, wanted, reported)


def restore_choices(store: Store, share: np.ndarray, runner: Runner) -> None:
    """Give the levels that were chosen by eye back to the cells in `share` that were computed again after a loss."""
    if chosen := json.loads(store.attrs.get("chosen_by_eye", "[]")):
        wanted = np.zeros_like(share)
        for pair, window, _ in chosen:
            wanted[pair, window] = share[pair, window]
        wanted &= np.isin(store.read("status"), WITH_PATH) & (store.read("by_eye") != 1)
        if wanted.any():
            select_again(store, wanted, chosen, runner)
