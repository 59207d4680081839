"""Write files atomically, so that a reader never sees a partly written file."""

import errno
import os
import re
import secrets
import shutil
import socket
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial as bind
from pathlib import Path
from typing import BinaryIO, TypeVar

# The suffix of temporary files, ours and zarr's. In ours, the digits begin with the writer's host hash and process ID.
TEMPORARY_SUFFIX = re.compile(r"\.(?P<host>[0-9a-f]{8})(?P<process>[0-9a-f]{8})[0-9a-f]{16}\.partial$")
_T = TypeVar("_T")


class RenameRefusedError(PermissionError):
    """The temporary file was written completely, but permission to rename it to the target was denied."""


@contextmanager
def atomic_write(
    path: Path, stem: str, pauses: Sequence[float], *, sync: bool, replace: bool = True, unnamed: bool = False
) -> Iterator[BinaryIO]:
    """Open a temporary file whose name starts with `stem`, and rename it to `path` when the block ends without error.

    If the rename is denied, it is retried after each of `pauses` (seconds). With `sync`, the content is flushed to
    disk before the rename. With `replace=False`, an existing file at `path` is left unchanged. With `unnamed`, on
    Linux the temporary file has no name until it is complete, so a killed process leaves nothing behind.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _temporary_path(path.parent, stem)
    try:
        unnamed_file = _open_unnamed(path.parent) if unnamed else None
        with unnamed_file or partial.open("xb") as file:
            yield file
            if sync:
                file.flush()
                sync_to_disk(file.fileno())
            if unnamed_file:
                _give_name(file, partial)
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


def _temporary_path(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.{_this_host()}{os.getpid():08x}{secrets.token_hex(8)}.partial"


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """Open a file without a name in this folder, or return None if the system has no such files."""
    if sys.platform == "linux" and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    return None


def _give_name(file: BinaryIO, path: Path) -> None:
    """Give a name to a file from `_open_unnamed`, or copy it where hard links are refused."""
    source = f"/proc/self/fd/{file.fileno()}"
    try:
        os.link(source, path, src_dir_fd=file.fileno())  # any src_dir_fd makes Python follow the link in /proc
    except OSError:
        file.flush()
        shutil.copy(source, path)
        with path.open("rb") as copy:
            sync_to_disk(copy.fileno())


def remove_all_or_none(paths: Iterable[Path], stem: str, pauses: Sequence[float]) -> None:
    """Remove these files in order. If one cannot be removed, as when Windows has it open, restore the others."""
    set_aside = {}
    try:
        for path in paths:
            set_aside[path] = retry_if_denied(bind(path.replace, _temporary_path(path.parent, stem)), pauses)
    except BaseException:
        for path, temporary in set_aside.items():
            temporary.replace(path)
        raise
    for temporary in set_aside.values():
        temporary.unlink()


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
