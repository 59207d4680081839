"""Format 3, of release 0.3.0. It is format 4 with every variable and every pair's name, and no coordinates of sites."""

from typing import Any

from tailpipe.store.formats.format_1 import OldStore

# The settings that format 3 does not record, with the values that reproduce the behaviour of release 0.3.0.
UNKNOWN_SETTINGS = {"neighbours": None, "keep": "full", "drop_signs": False, "rates": ()}


def upgrade(store: OldStore) -> dict[str, Any]:
    """Record the store's original format."""
    return {"first_format": store.attrs.get("first_format", 3)}
