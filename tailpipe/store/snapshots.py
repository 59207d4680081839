"""Give a reader the store as it was before an update, or as it is after it, and never a mixture.

An update leaves a note while it lasts. If it only adds cells, the root's metadata from before it still read the old
state, so the note holds them. Otherwise readers wait. Every file is checked against a manifest, so a reader need only
make sure, whenever it meets a new manifest, that its state still stands.
"""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from tailpipe.errors import ChangedError
from tailpipe.store.backends import Location
from tailpipe.store.manifests import ALERTS, LOCK, MANIFESTS, ROOT, STATE_MANIFESTS, UPDATING, stamp
from tailpipe.store.roots import parse_root
from tailpipe.store.store import Store

log = logging.getLogger("tailpipe")

_PAUSE_SECONDS = 0.2  # between two looks at an update
_T = TypeVar("_T")


def begin_update(store: Store, revises_cells: bool) -> None:
    """Tell readers that the holder of the lock is about to update the store."""
    location, stays_readable = store.location.unchecked, not (revises_cells or store.is_outdated)
    root = (location.get(ROOT) or b"").decode() if stays_readable else None
    location.put(UPDATING, json.dumps({"root": root, "alerts": _alert_stamps(location)}).encode())


def end_update(location: Location) -> None:
    """Tell readers that no update is under way."""
    if location.get(UPDATING) is not None:
        location.delete(UPDATING)


def open_snapshot(location: Location, finished: bool = True) -> Store:
    """Open a store to read one state of it. Reading raises ChangedError once that state is gone.

    Unless the state must be `finished`, it is that of the present root, whose update may still be under way.
    """
    get_root, waited = _readable_root if finished else _current_root, False
    while True:
        store = Store(location)  # which refuses what is no store, or has lost its root
        with store.location.reading():
            text = get_root(location)
        if root := parse_root(text):
            store = store if root == store.location.root else Store(location, root=root)
            store.location.on_new_manifest = partial(_check_unchanged, location, get_root, text)
            return store
        if not waited:
            log.info("Waiting for the update of %s to finish; `tailpipe status` follows it.", location.name)
        waited = True
        time.sleep(_PAUSE_SECONDS)


def read_snapshot(location: Location, read: Callable[[Store], _T], finished: bool = True) -> _T:
    """Return what `read` makes of one state of a store. What it leaves to be loaded later is not held to that state."""
    while True:
        with suppress(ChangedError):
            result = read(store := open_snapshot(location, finished))
            store.location.on_new_manifest = None
            return result


def _check_unchanged(location: Location, get_root: Callable[[Location], bytes | None], root: bytes | None) -> None:
    if get_root(location) != root:
        raise ChangedError.of(location.name)


def _current_root(location: Location) -> bytes | None:
    return location.get(ROOT)


def _readable_root(location: Location) -> bytes | None:
    """Return the root's metadata of the state that can be read now, or None if an update has left none whole."""
    if (text := location.get(UPDATING)) and location.is_locked(LOCK):  # else it was killed
        with suppress(ValueError, KeyError):
            marker = json.loads(text)
            return marker["root"].encode() if marker["root"] and marker["alerts"] == _alert_stamps(location) else None
    return _current_root(location)


def _alert_stamps(location: Location) -> list[str]:
    """Return what tells whether the alerts have changed. An update writes them last."""
    return [stamp(location.get(f"{MANIFESTS}/{name}")) for name in (ALERTS, *STATE_MANIFESTS.values())]
