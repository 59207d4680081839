"""Name and write output files."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tailpipe.errors import InputError

_LONGEST_STEM = 48  # characters of up to 4 bytes, leaving room for a hash and a date within 255


def write(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write a file and any missing folder above it. Raise InputError if that fails."""
    path = Path(path).expanduser()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        reason = f"{error.filename} is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write {path}: {reason}; give another path") from None
    return path


def local(output: str) -> Path:
    """Turn an output's name into a path. A URL is refused, since it would become a folder named `s3:`."""
    if "://" in output:
        raise InputError(f"cannot write to {output}; give a path on this machine, and copy the file from there")
    return Path(output).expanduser()


def beside(store: str, ending: str) -> Path:
    """Return a path of the store's stem and this ending: beside the store, or in the current folder if it is remote."""
    path = Path(store.rstrip("/").rpartition("/")[2] if "://" in store else store).expanduser()
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name(path.stem + ending)


def file_stems(pairs: Sequence[str]) -> dict[str, str]:
    """Give each pair a safe file stem that is unique even on a disk that ignores case: GBP:CHF gives GBP-CHF.

    A hash of the label is added if it was shortened, has an unsafe character, or differs from another only in case.
    """

    def folded(pair: str) -> str:
        return unicodedata.normalize("NFKC", pair).casefold()

    twins = Counter(map(folded, pairs))
    stems = {}
    for pair in pairs:
        stem = re.sub(r"[^\w:]|^:", "_", pair).replace(":", "-")[:_LONGEST_STEM]
        if "_" in stem or len(stem) < len(pair) or twins[folded(pair)] > 1:
            stem += "_" + hashlib.sha256(pair.encode()).hexdigest()[:10]
        stems[pair] = stem
    return stems
