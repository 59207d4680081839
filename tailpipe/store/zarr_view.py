"""Present a store's checked files as a zarr store, so that no array or lazy Dataset can return a corrupt value."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from tailpipe.store.manifests import ROOT, CheckedFiles


class ZarrView(Store):
    """A read-only zarr store over checked files. Its metadata stay as they were when the store was opened."""

    supports_writes, supports_deletes, supports_listing = False, False, True

    def __init__(self, files: CheckedFiles) -> None:
        super().__init__(read_only=True)
        self._files = files

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other._files is self._files

    def __str__(self) -> str:
        return self._files.url

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        assert byte_range is None, "only sharded arrays are read in parts"
        if key == ROOT:
            data: bytes | None = json.dumps(self._files.root).encode()
        else:  # zarr also asks for version 2 metadata files, which do not exist
            data = await asyncio.to_thread(self._files.get, key) if "/c." in key else None
        return None if data is None else (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def exists(self, key: str) -> bool:
        return await self.get(key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in self._files.children(prefix):
            yield name

    def _refuse(self, *_: Any) -> Any:
        raise NotImplementedError("this view of a store can only read whole files, and list one folder")

    set = delete = list = list_prefix = get_partial_values = _refuse  # type: ignore[assignment]
