"""Record the size and checksum of every file of a store, and check each file as it is read.

A manifest covers the files that one writer writes together: a block of cells, the alerts, one state file, or the
layout. Each manifest exists from the store's creation on, so a file that is lost differs from one never written.
Manifests and the root's metadata carry their own checksum.
"""

import json
import re
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import product
from typing import Any

from tailpipe.errors import ChangedError, RunError
from tailpipe.messages import Message
from tailpipe.store.backends import Location
from tailpipe.store.bucket import reason
from tailpipe.store.chunks import chunk_key, has_checksum
from tailpipe.store.schema import ALERT_VARIABLES

ROOT = "zarr.json"
STATE = "state"  # a group for what is not a result
CLAIM = f"{STATE}/{ROOT}"  # the first file of a new store, which says whose it is
ROOT_COPY = f"{STATE}/root.json"
MANIFESTS = f"{STATE}/manifests"
ANNOUNCED = f"{STATE}/announced.json"  # which only earlier releases wrote
ROW_ALERTS = f"{STATE}/row_alerts.jsonl"  # see monitoring/alert_log.py
LAST_ROOT = f"{MANIFESTS}/root"  # a second copy; see roots.py
LOCK = f"{STATE}/lock"
UPDATING = f"{STATE}/updating"  # see snapshots.py

LAYOUT = "layout"  # the manifest of the metadata, the coordinates and the input
ALERTS = "alerts"
STATE_MANIFESTS = {ANNOUNCED: "announced", ROW_ALERTS: "row_alerts"}

# For each file, the stamps that it may have, the newest last. There are several only while it is being replaced.
Manifest = dict[str, list[str]]
Files = Mapping[str, bytes | None]  # None stands for no file

CHANGED = "has changed"  # the fault of a file that has the right size

_ABSENT = ""
_CHECKSUM = re.compile(rb'(?<="checksum": ")[0-9a-f]{8}')
_TRIES = 3  # a writer may replace a file between the reading of its manifest and of the file


class DamageError(RunError):
    """A file of a store is lost, or is not as it was written."""

    def __init__(self, store: str, key: str = "", fault: str = "") -> None:
        """Name the file and its fault. Given alone, `store` is the whole message, as when a worker's is unpickled."""
        self.key, self.fault = key, fault
        verify = Message("--verify", "verify=True")
        cure = "type the command that made it again (monitor with " + verify + "), which recomputes what was lost"
        super().__init__(f"{store} is damaged: {key} {fault}; " + cure if key else store)


def with_checksum(document: dict[str, Any]) -> bytes:
    """Return a document as JSON, with the checksum of that very text among its attributes."""
    attributes = {"checksum": "0" * 8} | {k: v for k, v in document.get("attributes", {}).items() if k != "checksum"}
    text = json.dumps({"attributes": attributes} | {k: v for k, v in document.items() if k != "attributes"}).encode()
    return _CHECKSUM.sub(b"%08x" % zlib.crc32(text), text, count=1)


def has_valid_checksum(text: bytes) -> bool:
    """Say whether a text is just as `seal` returned it."""
    match = _CHECKSUM.search(text)
    return bool(match and int(match[0], 16) == zlib.crc32(_CHECKSUM.sub(b"0" * 8, text, count=1)))


def stamp(data: bytes | None) -> str:
    """Return a file's size and checksum. This is CRC-32, as all chunks that end in their CRC-32C have the same one."""
    return _ABSENT if data is None else f"{len(data)}:{zlib.crc32(data):08x}"


def size_of(stamps: list[str]) -> int:
    return int(stamps[-1].partition(":")[0] or 0)


def block_manifest(row: int, column: int) -> str:
    """Return the name of the manifest of the block at this position in the grid of blocks."""
    return f"cells.{row}.{column}"


def block_grid(shape: tuple[int, int], chunks: Mapping[str, int]) -> dict[str, tuple[slice, slice]]:
    """Return the slices of pairs and of windows that each block covers, by the name of its manifest."""
    across, along = chunks["pair"], chunks["window"]
    return {
        block_manifest(pair // across, window // along): (slice(pair, pair + across), slice(window, window + along))
        for pair, window in product(range(0, shape[0], across), range(0, shape[1], along))
    }


def write_manifest(location: Location, name: str, manifest: Manifest, **options: bool) -> None:
    """Write a manifest with these options of `put`. Files that do not exist are left out."""
    files = {key: manifest[key] for key in sorted(manifest) if manifest[key] != [_ABSENT]}
    location.put(f"{MANIFESTS}/{name}", with_checksum({"name": name, "files": files}), **options)


def commit(location: Location, name: str, old: Manifest, files: Files) -> Manifest:
    """Write or delete files in the order given, and return their new manifest. Unchanged files are left alone.

    The manifest first allows both versions of each file and at last only the new one, so a kill is never damage.
    """
    new = {key: [current] for key, data in files.items() if [current := stamp(data)] != old.get(key, [_ABSENT])}
    if not new:
        return old
    either = {key: [*(s for s in old.get(key, [_ABSENT]) if s not in new[key]), *new[key]] for key in new}
    write_manifest(location, name, old | either)
    computed = name == ALERTS or name.startswith("cells.")
    for key in new:
        if (data := files[key]) is None:
            location.delete(key)
        else:  # what a rerun may be unable to make again is synced
            location.put(key, data, sync=not (computed or key.endswith(ROOT)))
    # If a power cut brought back an old manifest together with its files, outdated cells would pass for good ones.
    write_manifest(location, name, old | new, sync=not computed or any(key in old for key in new))
    return old | new


def fault_of(data: bytes | None, size: int | None = None) -> str:
    """Say in a phrase what is wrong with a file that failed its check."""
    if not data:
        return "is missing" if data is None else "is empty"
    return CHANGED if size in (None, len(data)) else f"has {len(data):,} bytes instead of {size:,}"


class CheckedFiles:
    """The files of an open store. What is read is checked against its manifest, and what is written is recorded."""

    has_manifests = True
    root_keys: tuple[str, ...] = (ROOT_COPY, ROOT, LAST_ROOT)  # in the order in which they are replaced

    def __init__(self, unchecked: Location, root: dict[str, Any]) -> None:
        self.unchecked, self.root = unchecked, root
        self.url, self.name, self.errors = unchecked.url, unchecked.name, unchecked.errors
        self.patient_until = 0.0  # until this time, a file that looks damaged is waited for
        self.on_new_manifest: Callable[[], None] | None = None  # which may refuse it
        self._manifests: dict[str, Manifest] = {}

    @property
    def nodes(self) -> dict[str, Any]:
        """The zarr metadata of every array and group, by its path."""
        return self.root["consolidated_metadata"]["metadata"]

    @property
    def chunks_have_checksums(self) -> bool:
        return has_checksum(self.nodes["status"])

    def possible_keys(self, cells: bool = True) -> dict[str, list[str]]:
        """List every file that the metadata allow, under the name of its manifest. Statuses come first."""
        keys_of = {name: [key] for key, name in (STATE_MANIFESTS | {CLAIM: LAYOUT}).items()}
        for path, node in sorted(self.nodes.items(), key=lambda item: item[0] != "status"):
            keys = [f"{path}/{ROOT}"]
            if "shape" in node and (cells or not self._is_cell_array(path)):
                keys += [chunk_key(path, index) for index in product(*map(range, self._chunk_counts(path)))]
            for key in keys:
                keys_of.setdefault(self.manifest_of(key), []).append(key)
        return keys_of

    def possible_keys_in_block(self, name: str) -> Iterator[str]:
        """Yield every file that the metadata allow in the block that has this manifest."""
        row, column = map(int, name.split(".")[1:])
        for array, per_block, columns, endings in self._chunk_layouts:
            for index in range(column * per_block, min((column + 1) * per_block, columns)):
                yield from (f"{array}/c.{row}.{index}{ending}" for ending in endings)

    @cached_property
    def _chunk_layouts(self) -> list[tuple[str, int, int, list[str]]]:
        """Each array of cells, its chunks along the windows in a block and in all, and its chunks' further indices."""
        layouts = []
        for array in filter(self._is_cell_array, self.nodes):
            _, columns, *rest = self._chunk_counts(array)
            endings = ["".join(f".{at}" for at in index) for index in product(*map(range, rest))]
            layouts.append((array, self.chunk_shape("status")[1] // self.chunk_shape(array)[1], columns, endings))
        return layouts

    def _chunk_counts(self, array: str) -> list[int]:
        sizes = zip(self.nodes[array]["shape"], self.chunk_shape(array), strict=True)
        return [-(-size // chunk) for size, chunk in sizes]

    @cached_property
    def layout_files(self) -> set[str]:
        """The files of the layout that the root's metadata call for."""
        return set(self.possible_keys(cells=False)[LAYOUT])

    def _is_cell_array(self, array: str) -> bool:
        dims = self.nodes.get(array, {}).get("dimension_names", [])
        return dims[:2] == ["pair", "window"] and array not in ALERT_VARIABLES

    def chunk_shape(self, array: str) -> list[int]:
        return self.nodes[array]["chunk_grid"]["configuration"]["chunk_shape"]

    def manifest_of(self, key: str) -> str:
        """Name the manifest that covers a file."""
        array, _, chunk = key.partition("/c.")
        if chunk and self._is_cell_array(array):
            row, column = map(int, chunk.split(".")[:2])
            return block_manifest(row, column * self.chunk_shape(array)[1] // self.chunk_shape("status")[1])
        return ALERTS if chunk and array in ALERT_VARIABLES else STATE_MANIFESTS.get(key, LAYOUT)

    def manifest(self, name: str) -> Manifest:
        """Read a manifest anew, or raise DamageError."""
        key = f"{MANIFESTS}/{name}"
        text = self.unchecked.get(key)
        if text is None or not has_valid_checksum(text) or (document := json.loads(text))["name"] != name:
            raise DamageError(self.name, key, fault_of(text))
        if self.on_new_manifest and document["files"] != self._manifests.get(name):
            self.on_new_manifest()
        self._manifests[name] = document["files"]
        return dict(document["files"])

    def children(self, key: str = "") -> list[str]:
        return self.unchecked.children(key)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report a failure to read in plain words. It is no damage, since the file may be whole."""
        try:
            yield
        except self.errors as error:
            raise RunError(f"cannot read {self.name}: {reason(error)}; check its disk and your access") from None

    def get(self, key: str) -> bytes | None:
        """Return a file's content, or None if it was never written. Raises DamageError if it is lost or changed."""
        with self.reading():
            try:
                return self._get(key)
            except DamageError:
                group = self.root["attributes"]["input_group"]
                if key.startswith(group) and group.encode() not in (self.unchecked.get(ROOT) or group.encode()):
                    raise ChangedError.of(self.name) from None
                raise

    def _get(self, key: str) -> bytes | None:
        name, tries = self.manifest_of(key), 0
        while True:
            try:
                return self._read(key, name, None if tries else self._manifests.get(name))
            except DamageError as damage:
                if (tries := tries + 1) >= _TRIES:
                    if time.time() >= self.patient_until:
                        raise
                    time.sleep(0.5)
                for folder in {damage.key.rpartition("/")[0], MANIFESTS} if tries > 1 else ():
                    self.children(folder)  # NFS may have hidden either

    def _read(self, key: str, name: str, known: Manifest | None) -> bytes | None:
        manifest = known if known and key in known else self.manifest(name)
        needed = name == LAYOUT and key in self.layout_files  # whatever the manifest says, which may be out of date
        data, stamps = self.unchecked.get(key), manifest.get(key, [_ABSENT])
        if data is not None and key not in manifest:  # the manifest has gone back to an older version, or shows late
            if time.time() < self.patient_until and not needed:
                return None
            raise DamageError(self.name, key, "is not in its manifest")
        if stamp(data) not in stamps or (needed and data is None):
            raise DamageError(self.name, key, fault_of(data, size_of(stamps) or None))
        return data

    def put(self, key: str, data: bytes) -> None:
        self.commit({key: data})

    def commit(self, *steps: Files) -> None:
        """Write files that share a manifest. Each step is recorded as done before the next begins."""
        if keys := [key for files in steps for key in files]:
            name = self.manifest_of(keys[0])
            manifest = self.manifest(name)
            for files in steps:
                manifest = commit(self.unchecked, name, manifest, files)
            self._manifests.pop(name, None)

    def put_root(self) -> None:
        """Write the root's metadata, which makes a change take effect. They alone hold the settings, so get copies."""
        text, is_new = with_checksum(self.root), self.unchecked.get(ROOT) is None
        for key in sorted(self.root_keys, key=lambda key: is_new and key == ROOT):  # a store begins with all three
            self.unchecked.put(key, text, sync=True)

    def replace(self, name: str, files: Files) -> None:
        """Write all the files of a manifest anew, whatever it held."""
        write_manifest(self.unchecked, name, commit(self.unchecked, name, {}, files))

    def settle(self, name: str) -> None:
        """Record which version of each file a killed writer left."""
        manifest = self.manifest(name)
        actual = {key: [stamp(self.get(key))] for key, stamps in manifest.items() if len(stamps) > 1}
        write_manifest(self.unchecked, name, manifest | actual)
