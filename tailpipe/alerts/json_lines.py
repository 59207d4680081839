"""Append alerts to a user's file of JSON lines, so that every line stays readable after a full disk or a kill."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tailpipe.atomic import sync_to_disk

_LONGEST_RECORD = 2**20  # bytes


def append_lines(path: Path, lines: Iterable[str]) -> None:
    """Append all of these lines, or else none and raise OSError."""
    with path.open("ab", buffering=0) as file:
        text = (_mend_last_line(path) if path.is_file() else b"") + "".join(f"{line}\n" for line in lines).encode()
        size, written = os.fstat(file.fileno()).st_size, 0
        try:
            while written < len(text):
                written += file.write(text[written:])
            if path.is_file():
                sync_to_disk(file.fileno())
        except OSError:
            with suppress(OSError):
                if os.fstat(file.fileno()).st_size == size + written:  # or else another program has appended too
                    file.truncate(size)
            raise


def _mend_last_line(path: Path) -> bytes:
    """Cut off a record that an interrupted append left unfinished. Return a newline if the last line still lacks it."""
    last = b""
    with suppress(OSError), path.open("rb") as file:  # the file may allow appending only
        file.seek(max((size := path.stat().st_size) - _LONGEST_RECORD, 0))
        last = file.read().rpartition(b"\n")[2]
        try:
            json.loads(last)
        except ValueError:
            if last.startswith(b"{"):
                os.truncate(path, size - len(last))
                return b""
    return b"\n" if last else b""
