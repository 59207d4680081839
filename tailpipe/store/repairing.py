"""Make a damaged store whole again: restore its layout and its input, and mark lost cells as pending.

The caller holds the store's lock. A repair that is killed leaves damage, which the next one finds.
"""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tailpipe.estimates.computing import SELECTION_VARIABLES
from tailpipe.io.array import as_panel
from tailpipe.messages import worded
from tailpipe.panel.groups import Group
from tailpipe.store import chunks, formats, layout, writing
from tailpipe.store.backends import Location
from tailpipe.store.differences import refuse_other_streams
from tailpipe.store.formats.format_1 import FilesWithoutManifests
from tailpipe.store.manifests import CHANGED, CLAIM, LAYOUT, ROOT, DamageError
from tailpipe.store.plan import Plan
from tailpipe.store.roots import Roots
from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES
from tailpipe.store.store import Store, has_cells, has_lost_root
from tailpipe.store.verifying import Findings, blocks_of
from tailpipe.text import counted, listed
from tailpipe.times import time_label

log = logging.getLogger("tailpipe")

# Returns the plan that the user's input gives, if any. It is called only if a part of the stored one is lost.
GivenPlan = Callable[[], Plan | None]


def restore_root(location: Location, plan: Plan | None = None) -> bool:
    """Restore the root's metadata if lost or outdated: from a copy, or else from the plan that began the store.

    Returns True in the second case. Any reselection is then forgotten, so the store is marked as `reselecting`.
    """
    if not has_lost_root(location):
        return False
    if copy := (roots := Roots(location)).latest:
        if has_cells(location):  # else its creation may just have got this far
            fault = roots.faults.get(ROOT, CHANGED)
            log.warning("%s of %s %s, and is restored from its copy.", ROOT, location.name, fault)
        if roots.is_rule_in_doubt:  # so that the cells are made to agree with it
            copy["attributes"].setdefault("reselecting", copy["attributes"].get("chosen_by_eye", "null"))
        formats.files_of(location, copy).put_root()
        return False
    with suppress(ValueError, KeyError):
        if plan and writing.was_created_for(location, plan):
            recovered = formats.attributes_from_status(status := json.loads(location.get(f"status/{ROOT}") or ""))
            attrs = layout.root_attributes(plan) | recovered | {"reselecting": "null"}
            del attrs["chosen_by_eye"]
            # An earlier release wrote fewer arrays. Those that can be computed are left to the upgrade.
            absent = {name for name in SELECTION_VARIABLES if location.get(f"{name}/{ROOT}") is None}
            only = {*VARIABLES, *ALERT_VARIABLES} - absent
            if chunks.has_checksum(status):
                only.add(layout.MEMBER_INDEX)
            sizes = layout.initial_chunks(plan) | recovered["chunks"]
            files = layout.build(plan, attrs, sizes, chunks.has_checksum(status), only)
            log.warning("%s of %s was damaged, and is made again from this command.", ROOT, location.name)
            formats.files_of(location, json.loads(files[ROOT])).put_root()
            return True
    raise DamageError(
        f"{location.name} is damaged: {ROOT} is lost, and has no copy. Restore it from a backup, or if the store "
        "was never updated, type the `tailpipe run` that made it, "
        + worded("without {shard}; else start anew with {overwrite=True}")
    )


def repair(store: Store, findings: Findings, given: GivenPlan | None, alone: bool = True) -> Store:
    """Mend what `verify` found, and return the store. Lost cells become pending, and lost alerts unwritten.

    A shard is not `alone`, and leaves the manifests that others may be changing as they are.
    """
    checked, location = store.location, store.location.unchecked
    for name in findings.unsettled - findings.damaged:
        if alone or name.startswith("cells."):
            store.location.settle(name)
    if findings.roots_differ and (alone or set(findings.faults) & set(checked.root_keys)):
        checked.put_root()
    if not findings.faults:
        return store
    if lost := int(findings.lost_cells(store).sum()):
        refuse_other_streams(store)
    plan = _recover_plan(store, given) if LAYOUT in findings.damaged else None
    work = f"{counted(lost, 'cell')} will be computed again" if lost else "No cell is lost"
    log.warning("%s has damaged files, which are made again: %s. %s.", location.name, listed(findings.faults, 3), work)
    if plan:
        files = layout.build(plan, store.attrs, store.chunks, checked.chunks_have_checksums, checked.nodes)
        root = json.loads(files.pop(ROOT))
        checked.replace(LAYOUT, files | {CLAIM: writing.claim_of(plan)})
        if not checked.has_manifests:  # of two metadata that differ, it may be the root's that changed
            formats.files_of(location, root).put_root()
        store = Store(location, plan)
    if lost and alone and "chosen_by_eye" not in store.attrs:
        store = writing.set_attributes(store, chosen_by_eye=json.dumps(chosen_by_eye(store)))
    if names := sorted(findings.damaged - {LAYOUT}):
        files_of = checked.possible_keys()
        for name in names:
            for key in files_of[name]:
                location.delete(key)
            checked.replace(name, {})
    return store


def chosen_by_eye(store: Store) -> list[list[Any]]:
    """List the pair, window and level of each cell whose level was chosen by eye."""
    for name in "reselecting", "chosen_by_eye":  # cells may be half rewritten or lost, so the attributes come first
        if (recorded := json.loads(store.attrs.get(name, "null"))) is not None:
            return list(recorded)
    chosen = []
    for box in blocks_of(store).values():
        try:
            by_eye, levels = (np.asarray(store.array(name)[box]) for name in ("by_eye", "selected_quantile"))
        except DamageError:
            if '"pair"' in store.attrs["reselections"]:
                log.warning("a level chosen by eye may be lost; the attribute `reselections` lists the choices.")
            continue
        chosen += [[i + box[0].start, j + box[1].start, levels[i, j]] for i, j in np.argwhere(by_eye == 1).tolist()]
    return chosen


def without_manifests(store: Store) -> Store:
    """Open a store so that what is left of it can be read, though its manifests are lost or out of date."""
    remains = Store(store.location.unchecked)
    remains.location = FilesWithoutManifests(remains.location.unchecked, remains.location.root)
    return remains


def _recover_plan(store: Store, given: GivenPlan | None) -> Plan:
    """Put the store's plan together from what is left of it and from the user's input. The root's hashes prove it."""
    remains, dated = without_manifests(store), "units" in store.location.nodes["window"]["attributes"]

    def read(name: str) -> np.ndarray | None:
        with suppress(DamageError):
            values = remains.read(name)
            return values.view("M8[ns]") if dated and name.endswith("/time") else values
        return None

    for load in (None, given) if given else (None,):
        offered = load() if load else None
        for panel, groups in product(_candidate_panels(store, read, offered), _candidate_groups(read, offered)):
            plan = Plan(panel, groups, store.settings)
            if layout.describes_plan(store.attrs, plan) and len(groups) == store.shape[0]:
                return plan
    times = read(f"{store.attrs['input_group']}/time")
    period = "" if times is None else " from {} to {}".format(*map(time_label, times[[0, -1]]))
    raise DamageError(
        f"{store.location.name} is damaged: its stored input or labels are lost, and no cell was touched. Type the "
        f"command that made it with the whole history{period}, as it was then; or restore the store from a backup, "
        + worded("or start anew with {overwrite=True}")
    )


def _candidate_panels(
    store: Store, read: Callable[[str], np.ndarray | None], given: Plan | None
) -> Iterator[xr.DataArray]:
    """Yield each panel that the stored one may have been. The given one may have more rows, and in another order."""
    group, nodes = store.attrs["input_group"], store.location.nodes
    rows, columns = nodes[f"{group}/values"]["shape"]
    values, times, series = (read(f"{group}/{name}") for name in ("values", "time", "series"))
    all_times = [] if times is None else [times]
    all_series = [] if series is None else [series.tolist()]
    if given:
        starts = read("window_start")
        first = 0 if starts is None else int(np.searchsorted(given.times.view(np.int64), starts[0]))
        all_times += [given.times[start : start + rows] for start in {0, first}]
        all_series.append(given.panel["series"].to_numpy().tolist()[:columns])
    with suppress(KeyError):
        all_series.append(nodes[layout.MEMBER_INDEX]["attributes"]["series"])
    for times, names in product(all_times, all_series):
        if (len(times), len(set(names))) == (rows, columns):
            if values is not None:
                yield as_panel(values, times, names, store.panel_attrs)
            if given and given.times.dtype == times.dtype:
                offered = given.panel.reindex(time=times, series=names).to_numpy()
                yield as_panel(offered, times, names, store.panel_attrs)


def _candidate_groups(read: Callable[[str], np.ndarray | None], given: Plan | None) -> Iterator[list[Group]]:
    """Yield each list of groups that the stored one may have been."""
    members, labels = read("member_name"), read("pair")
    if members is not None:
        yield [tuple(filter(None, names)) for names in members.tolist()]
    if labels is not None:
        known = {":".join(group): group for group in (given.groups if given else ())}
        yield [known.get(label) or tuple(label.split(":")) for label in labels.tolist()]
    if given:
        yield given.groups
