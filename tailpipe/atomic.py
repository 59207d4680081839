"""Write files atomically, so that a reader never sees a partly written file."""

import errno
import os
import re
import secrets
import socket
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

# The suffix of temporary files, ours and zarr's. In ours, the digits begin with the writer's host hash and process ID.
TEMPORARY_SUFFIX = re.compile(r"\.(?P<host>[0-9a-f]{8})(?P<process>[0-9a-f]{8})[0-9a-f]{16}\.partial$")
_T = TypeVar("_T")


class RenameRefusedError(PermissionError):
    """The temporary file was written completely, but permission to rename it to the target was denied."""


@contextmanager
def atomic_write(
    path: Path, stem: str, pauses: Sequence[float], *, sync: bool, replace: bool = True
) -> Iterator[BinaryIO]:
    """Open a temporary file whose name starts with `stem`, and rename it to `path` when the block ends without error.

    If the rename is denied, it is retried after each of `pauses` (seconds). With `sync`, the content is flushed to
    disk before the rename. With `replace=False`, an existing file at `path` is left unchanged.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.parent / f"{stem}.{_this_host()}{os.getpid():08x}{secrets.token_hex(8)}.partial"
    try:
        with partial.open("xb") as file:
            yield file
            if sync:
                file.flush()
                sync_to_disk(file.fileno())
        if not replace:
            with suppress(OSError):  # the target exists, or this file system has no hard links
                os.link(partial, path)
        if replace or not path.exists():
            try:
                retry_if_denied(lambda: partial.replace(path), pauses)
            except PermissionError as error:
                raise RenameRefusedError(*error.args) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def is_orphan(partial: Path) -> bool:
    """Return whether a temporary file was left by a process on this host that is no longer running."""
    import psutil

    if not (writer := TEMPORARY_SUFFIX.search(partial.name)) or writer["host"] != _this_host():
        return False
    try:
        return bool(psutil.Process(int(writer["process"], 16)).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _this_host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def retry_if_denied(action: Callable[[], _T], pauses: Sequence[float]) -> _T:
    """Call `action`, and retry after each pause if it raises PermissionError.

    Windows, and Windows network shares, deny access to a file while another process has it open.
    """
    for pause in pauses:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def sync_to_disk(descriptor: int) -> None:
    """Flush an open file or folder to disk with fsync. Do nothing if the file system does not support that."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
