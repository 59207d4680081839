"""Refuse an input that is too large or damaged. The limits lie far above real use, and are checked before loading."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from tailpipe.errors import InputError
from tailpipe.text import one_line

MAX_BYTES = 4 * 2**30
MAX_FIELDS = 500_000_000
MAX_SHEET_FIELDS = 50_000_000  # a workbook's fields pass through Python objects
MAX_COLUMNS = 50_000
MAX_FILES = 20_000
# Tables of numbers compress by a factor of 3 to 20. MAX_EXPANSION applies to content larger than the allowance.
MAX_EXPANSION = 100
EXPANSION_ALLOWANCE = 32 * 2**20
# Empty fields take no room in a typed file or a long table, and eight bytes each in a panel.
SPARSE_ALLOWANCE = 25_000_000


def check_bytes(count: int) -> None:
    """Refuse an input of more than MAX_BYTES."""
    if count > MAX_BYTES:
        raise InputError(
            f"the input is larger than the limit of {MAX_BYTES / 2**30:g} GiB; split it, or keep fewer rows"
        )


def check_unpacked(unpacked: int, packed: int) -> None:
    """Refuse an archive whose content exceeds MAX_BYTES, or is implausibly large for the size of the archive."""
    if unpacked > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        raise InputError(
            f"the archive unpacks to more than the limit of {MAX_EXPANSION} times its size; "
            "if it really is a table, unpack it yourself"
        )
    check_bytes(unpacked)


def check_shape(rows: int, columns: int, max_fields: int = MAX_FIELDS) -> None:
    """Refuse a table with too many columns, or with more than `max_fields` fields."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{columns:,} columns are past the limit of {MAX_COLUMNS:,}; keep fewer")
    if rows * columns > max_fields:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are past the limit of {max_fields:,} fields; keep fewer"
        )


def check_filled_shape(rows: int, columns: int, input_bytes: int) -> None:
    """Refuse a table that exceeds the limits, or that has implausibly many fields for the size of the input."""
    check_shape(rows, columns)
    if (fields := rows * columns) > max(SPARSE_ALLOWANCE, MAX_EXPANSION * input_bytes / 8):
        raise InputError(
            f"the table would have {fields:,} fields, too many for an input of this size, so nearly all are empty or "
            "equal; keep only the rows and series that have values"
        )


def read_within_limits(stream: IO[bytes], packed_bytes: int = MAX_BYTES) -> bytes:
    """Read and close a stream of unknown length. `packed_bytes` is the size of the compressed file, if there is one."""
    content = io.BytesIO()
    with stream:
        while block := stream.read(2**22):
            content.write(block)
            check_unpacked(content.tell(), packed_bytes)
    return content.getvalue()


@contextmanager
def refusing_damage(subject: str) -> Iterator[None]:
    """Turn any exception that a library raises on a damaged file into an InputError about `subject`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # users cannot act on warnings about a format's internals
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise InputError(
            f"{subject} is damaged, incomplete or encrypted ({one_line(str(error))}); download or save it again"
        ) from None
