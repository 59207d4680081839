"""Unpack a zip archive within the size limits, and choose the data files in it."""

import io
import re
import unicodedata
import zipfile
from pathlib import PurePosixPath

from tailpipe.errors import InputError, unknown
from tailpipe.io.limits import MAX_FILES, check_unpacked, read_within_limits
from tailpipe.messages import worded

ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # the second signature is that of an empty archive
DOCUMENTATION = re.compile(
    r"(^|/)(read_?me|licen[cs]e|metadata|(notes?|terms|disclaimer|citation|changelog|(sha\d+|md5|check)sums?)(\.txt)?$)"
    r"|\.(md|pdf|docx?|rtf|html?|json|xml|url|png|jpe?g|md5|sha\d+)$",
    re.IGNORECASE,
)
SYSTEM_FILES = re.compile(r"(^|/)(\.[^.]|~\$|__macosx)|/$|\.ini$|thumbs\.db$", re.IGNORECASE)


class Archive(dict[str, bytes]):
    """The content of each file in a zip archive, by file name."""


def zip_contains(data: bytes, *names: str) -> bool:
    """Return whether the data are a zip archive that contains a file with one of these names."""
    if not data.startswith(ZIP):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return any(_normalised(name) in names for name in archive.namelist())


def unzip(data: bytes) -> Archive:
    """Unpack every file of a zip archive into memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        if len(entries) > MAX_FILES:
            raise InputError(f"the archive holds more than the limit of {MAX_FILES:,} files; pack fewer")
        check_unpacked(sum(entry.file_size for entry in entries), len(data))
        # ZipFile.read would take the memory first, and only then notice that an entry's declared size is false.
        return Archive({_normalised(entry.filename): read_within_limits(archive.open(entry)) for entry in entries})


def _normalised(name: str) -> str:
    """Return a path inside an archive with forward slashes, composed accents and no leading `./`."""
    return unicodedata.normalize("NFC", re.sub(r"^(\.{0,2}/)+", "", name.replace("\\", "/")) or "/")


def data_files(archive: Archive, wanted: str | None) -> list[str]:
    """Return the name of the wanted file, or else the names of all files except documentation and system files."""
    if wanted:
        wanted = _normalised(wanted)
        matches = [name for name in archive if wanted in (name, PurePosixPath(name).name)]
        if not matches:
            raise unknown("file in the archive", wanted, archive)
        return matches
    files = [name for name in archive if not SYSTEM_FILES.search(name)]
    tables = [name for name in files if not DOCUMENTATION.search(name)]
    if not (tables or len(files) == 1):  # a single file is tried whatever its name, which gives a better message
        raise InputError(
            "the archive holds no data file; " + (worded("name one with {sheet}") if files else "download it again")
        )
    return tables or files
