"""Bring a store of an older format up to date, when a job is about to write to it anyway."""

import logging

import numpy as np

from tailpipe.compute import graph
from tailpipe.compute.runner import Runner
from tailpipe.compute.tasks import StoreRef
from tailpipe.method.status import WITH_PATH
from tailpipe.store import writing
from tailpipe.store.layout import FORMAT_VERSION
from tailpipe.store.repairing import chosen_by_eye
from tailpipe.store.store import Store

log = logging.getLogger("tailpipe")

ESTIMATE_SECONDS = 3e-3  # for a cell whose path is known


def is_outdated(store: Store) -> bool:
    """Say whether a store has an older format, or an upgrade that was cut short."""
    return store.attrs["format_version"] < FORMAT_VERSION or "upgrading" in store.attrs


def upgrade(store: Store, runner: Runner) -> Store:
    """Add what a store's format lacks, and return the store. The caller must be its only writer.

    No old value is rewritten, and the next writer finishes an upgrade that is killed.
    """
    if not is_outdated(store):
        return store
    log.info("Upgrading %s to store format %d. Its values stay as they are.", store.location.name, FORMAT_VERSION)
    if "upgrading" not in store.attrs:
        store = writing.begin_upgrade(store, chosen_by_eye(store))
    runner.run(store, np.isin(store.read("status"), WITH_PATH), ESTIMATE_SECONDS, graph.upgrading(StoreRef.of(store)))
    return writing.set_attributes(store, upgrading=None)
