"""Format 2, of release 0.2.0. It is format 3 without some variables, some settings and one copy of the root."""

from typing import Any

from tailpipe.store.formats.format_1 import OldStore
from tailpipe.store.manifests import ROOT, ROOT_COPY, CheckedFiles

# The settings that format 2 does not record, with the values that reproduce the behaviour of release 0.2.0.
UNKNOWN_SETTINGS = {"angle": "whole", "resample": 0, "lag": (), "both_ways": False}


class FilesWithOneRootCopy(CheckedFiles):
    """The files of a store that keeps only one copy of the root metadata, written just before the root."""

    root_keys = (ROOT_COPY, ROOT)


def upgrade(store: OldStore) -> dict[str, Any]:
    """Record the store's original format. The new format number locks out releases that ignore the new settings."""
    return {"first_format": store.attrs.get("first_format", 2)}
