"""Unpacking gzip, bzip2, xz and zip, recognised by their first bytes and held to the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from tailpipe.errors import InputError, unknown
from tailpipe.io.limits import MAX_FILES, check_unpacked

STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
ZIP = b"PK\x03\x04"
NOT_DATA = re.compile(r"(^|/)(\.|__macosx|read_?me|licen[cs]e|metadata)|/$|\.(md|pdf|html?|json|xml)$", re.I)


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError("the archive is damaged, cut short or encrypted; fetch or pack it again") from None


def decompress(data: bytes) -> bytes:
    """The content of a compressed stream. Other data comes back as it is."""
    opener = next((opener for magic, opener in STREAMS.items() if data.startswith(magic)), None)
    if opener is None:
        return data
    unpacked = io.BytesIO()
    with _undamaged(), opener(io.BytesIO(data)) as stream:
        while block := stream.read(2**22):
            unpacked.write(block)
            check_unpacked(unpacked.tell(), len(data))
    return unpacked.getvalue()


def unzip(data: bytes) -> dict[str, bytes]:
    with _undamaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        if len(entries) > MAX_FILES:
            raise InputError(f"it holds more than the limit of {MAX_FILES:,} files; pack fewer")
        check_unpacked(sum(entry.file_size for entry in entries), len(data))
        members = {}
        for entry in entries:
            with archive.open(entry) as stream:  # in blocks, as the declared size may be false
                members[entry.filename] = b"".join(iter(lambda: stream.read(2**22), b""))
        return members


def data_members(members: dict[str, bytes], wanted: str | None) -> list[str]:
    """The member that was asked for, or all but the documentation."""
    if wanted:
        found = [name for name in members if wanted in (name, PurePosixPath(name).name)]
        if not found:
            raise unknown("file in the archive", wanted, members)
        return found
    found = [name for name in members if not NOT_DATA.search(name)]
    if not found:
        raise InputError("the archive holds no data file; name one with --sheet")
    return found
