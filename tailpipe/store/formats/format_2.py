"""Format 2, of release 0.2.0. Its files are those of format 3, but for some variables and settings."""

from typing import Any

from tailpipe.store.formats.format_1 import OldStore
from tailpipe.store.manifests import ROOT, ROOT_COPY, CheckedFiles

# What its stores do not record, and the values that stand for what its release did.
UNKNOWN_SETTINGS = {"angle": "whole", "resample": 0, "lag": (), "both_ways": False}


class FilesWithOneRootCopy(CheckedFiles):
    """The files of a store that keeps only the copy which is written before the root's metadata."""

    root_keys = (ROOT_COPY, ROOT)


def upgrade(store: OldStore) -> dict[str, Any]:
    """Note the format that the store began in. The new number keeps out a release that would ignore those settings."""
    return {"first_format": store.attrs.get("first_format", 2)}
