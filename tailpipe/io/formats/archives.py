"""Unpack compressed streams and zip archives, within the size limits."""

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
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError("the archive is damaged, cut short or encrypted; fetch or pack it again") from None


def decompress(data: bytes) -> bytes:
    """Return the content of a compressed stream. Other data come back as they are."""
    opener = next((opener for magic, opener in STREAMS.items() if data.startswith(magic)), None)
    if opener is None:
        return data
    unpacked = io.BytesIO()
    with _refusing_damage(), opener(io.BytesIO(data)) as stream:
        while block := stream.read(2**22):
            unpacked.write(block)
            check_unpacked(unpacked.tell(), len(data))
    return unpacked.getvalue()


def unzip(data: bytes) -> dict[str, bytes]:
    """Return the content of each file in a zip archive, by its name."""
    with _refusing_damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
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
    """Return the name of the file that was asked for, or else of all files but the documentation."""
    if wanted:
        found = [name for name in members if wanted in (name, PurePosixPath(name).name)]
        if not found:
            raise unknown("file in the archive", wanted, members)
        return found
    found = [name for name in members if not NOT_DATA.search(name)]
    if not found:
        raise InputError("the archive holds no data file; name one with --sheet")
    return found
