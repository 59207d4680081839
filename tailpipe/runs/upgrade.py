"""Bring a store of an older format up to date, when a job is about to write to it anyway."""

import json
import logging
from functools import partial

import numpy as np

from tailpipe.compute.blocks import compute_blocks
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import StoreRef, fill_missing_variables
from tailpipe.compute.work import Work
from tailpipe.method.status import WITH_PATH
from tailpipe.method.timing import ESTIMATE_SECONDS
from tailpipe.store import layout, writing
from tailpipe.store.formats import FORMAT_VERSION, UPGRADES
from tailpipe.store.repairing import chosen_by_eye
from tailpipe.store.store import Store

log = logging.getLogger("tailpipe")


def upgrade(store: Store, runner: Runner) -> Store:
    """Take a store through each later format, compute the variables that it lacks, and return it.

    The caller must be the only writer. No old value is rewritten. The next writer finishes an interrupted upgrade.
    """
    if not store.is_outdated:
        return store
    log.info("Upgrading %s to store format %d. Its values stay as they are.", store.location.name, FORMAT_VERSION)
    lacking = store.lacking
    changes = {
        "upgrading": " ".join(lacking),
        "chosen_by_eye": json.dumps(chosen_by_eye(store)),
        "pairs_fingerprint": layout.pairs_fingerprint(store.plan),
    }
    while store.format < FORMAT_VERSION:
        stepped = UPGRADES[store.format](store) | {"format_version": store.format + 1}
        store = writing.rewrite_layout(store, store.plan, changes | stepped)
    if not set(lacking) <= set(store.cell_variables):
        store = writing.rewrite_layout(store, store.plan, changes)
    with_path = np.isin(store.read("status"), WITH_PATH) & bool(lacking)
    work = Work(partial(fill_missing_variables, StoreRef.of(store), lacking), item_seconds=ESTIMATE_SECONDS)
    compute_blocks(runner, store, with_path, work)
    return writing.set_attributes(store, upgrading=None)
