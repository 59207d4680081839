"""Creating, replacing and extending a store, so that a kill at any moment loses nothing.

Creation only adds files, the same from every process with the same plan, and the root's metadata
comes last. So shards may create one store at the same instant, and a rerun finishes a killed creation.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tailpipe.errors import InputError, RunError
from tailpipe.store import layout
from tailpipe.store.backends import Location, reason
from tailpipe.store.layout import INPUT, ROOT, STATE
from tailpipe.store.plan import Plan
from tailpipe.store.schema import ALERT_VARIABLES, COORDINATE_MEANINGS, VARIABLES
from tailpipe.store.store import CLAIM, ROW_ALERTS, Store, identity_of, root_attributes

ANNOUNCED = f"{STATE}/announced.json"
_LOCK = f"{STATE}/lock"
_CLAIM_KEY = "tailpipe_plan"
_ABANDONED_SECONDS = 600  # no living shard takes this long to write one file


def check_is_store(location: Location) -> None:
    """Raise InputError unless the place is empty, or holds a tailpipe store or the beginning of one."""
    try:
        children = location.children()
        begun = children == [STATE] and all(
            name == "lock" or name.startswith(f"{ROOT}.") for name in location.children(STATE)
        )
        if not children or begun or _CLAIM_KEY.encode() in (location.get(CLAIM) or b""):
            return
    except NotADirectoryError:
        pass
    except OSError as error:
        raise InputError(f"cannot use {location.name}: {reason(error)}; check the path and access") from None
    if root_attributes(location) is None:
        raise InputError(f"{location.name} exists and is not a tailpipe store; it was left alone, so give another -o")


@contextmanager
def writing(location: Location, shard: tuple[int, int] | None = None) -> Iterator[None]:
    """Lock the store against other writers, and report a failure of its disk in plain words. Shards share the lock."""
    check_is_store(location)
    locked = False
    try:
        with location.lock(_LOCK, shared=bool(shard)):
            locked = True
            if not shard or shard[0] == 0:  # a thousand shards listing every file would burden the file server
                location.sweep(_ABANDONED_SECONDS if shard else 0)
            yield
    except BrokenPipeError:  # of standard output
        raise
    except location.errors as error:
        if not locked:
            raise InputError(f"cannot write to {location.name}: {reason(error)}; give another -o") from None
        raise cannot_write(location, error) from error


def cannot_write(location: Location, error: Exception) -> RunError:
    """Return the error for a write that failed during a run."""
    return RunError(
        f"cannot write to {location.name}: {reason(error)}. "
        "Finished cells are kept; mend that, then type the same command to go on"
    )


def create(location: Location, plan: Plan, alone: bool) -> Store:
    """Create the store, or finish creating it. Only a writer that is `alone` may replace another plan."""
    job = json.dumps([plan.fingerprint, plan.settings.flat(), plan.groups]).encode()
    claim = _claim(hashlib.sha256(job).hexdigest())
    location.put(CLAIM, claim, replace=False)
    if location.get(CLAIM) != claim:
        if not alone or any(name.startswith("c.") for name in location.children("status")):
            raise InputError(
                f"{location.name} was begun with other settings or data; give another -o, or --overwrite to replace it"
            )
        clear(location)
        location.put(CLAIM, claim)
    _put_in_order(location, layout.build(plan, layout.describe(plan), layout.first_chunks(plan)))
    return Store(location, plan)


def clear(location: Location) -> None:
    """Delete what tailpipe wrote, and nothing that a user put beside it. A claim stays, to say whose it is."""
    location.put(CLAIM, _claim(""))  # names no plan, so that no run resumes what a killed clearing left
    for key in dict.fromkeys(
        [ROOT, "status", *VARIABLES, *ALERT_VARIABLES, *COORDINATE_MEANINGS, INPUT, ANNOUNCED, ROW_ALERTS]
    ):
        location.delete(key)


def extend(store: Store, plan: Plan, stale: np.ndarray) -> Store:
    """Move a store on to a plan whose groups begin with its own. `stale` masks the cells that no longer hold."""
    for names in (["status"], store.cell_variables):  # pending first, and only then blank
        for cells in store.blocks(stale):
            store.write_cells(cells, [{}] * len(cells), names)
    attrs = layout.describe(plan) | {"reselections": store.attrs["reselections"]}
    _put_in_order(store.location, layout.build(plan, attrs, store.chunks))
    return Store(store.location, plan)


def begin_upgrade(store: Store) -> Store:
    """Give a store of format 1 the empty arrays of format 2, and mark it as `upgrading` until they are filled."""
    attrs = store.attrs | {"format_version": layout.FORMAT_VERSION, "upgrading": True}
    _put_in_order(
        store.location, layout.build(store.plan, attrs, store.chunks | {"other_member": store.chunks["member"]})
    )
    return Store(store.location, store.plan)


def drop_old_inputs(store: Store) -> None:
    """Delete the stored panels that earlier updates have replaced."""
    for name in store.location.children(INPUT):
        if name != ROOT and f"{INPUT}/{name}" != store.attrs["input_group"]:
            store.location.delete(f"{INPUT}/{name}")


def set_attributes(store: Store, **changes: Any) -> Store:
    """Change root attributes in one write. None removes one."""
    root = json.loads(store.location.get(ROOT) or "")
    root["attributes"] = {name: value for name, value in (store.attrs | changes).items() if value is not None}
    store.location.put(ROOT, json.dumps(root).encode())
    return Store(store.location)


def refuse_replaced(store: Store) -> None:
    """Raise RunError if another writer has changed the store since it was opened.

    This is checked before each block is written, since locks do not hold in S3, nor for a worker that outlives its run.
    """
    now = json.loads(store.location.get(ROOT) or "{}").get("attributes", {})
    if identity_of(now) != identity_of(store.attrs):
        raise RunError(
            f"{store.location.name} was removed or changed by another writer during this run; "
            "let that finish, then run again"
        )


def _claim(plan: str) -> bytes:
    """Return the content of the claim file for a plan with this hash."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {_CLAIM_KEY: plan}}).encode()


def _put_in_order(location: Location, files: dict[str, bytes]) -> None:
    for key, data in files.items():
        location.put(key, data)
