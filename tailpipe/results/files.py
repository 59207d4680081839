"""Name and write output files. An output never overwrites a store or an input, and a failed write loses nothing."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tailpipe.atomic import RenameRefusedError, atomic_write, is_orphan, remove_all_or_none, sync_to_disk
from tailpipe.errors import InputError

_LONGEST_STEM = 48  # characters of up to 4 bytes, leaving room for a hash and a date within 255
_TEMPORARY_STEM = ".tailpipe"  # the output's own name may be too long to extend
_RENAME_PAUSES = (0.05, 0.2, 0.75)  # seconds; on Windows a virus scanner holds a file for a moment
# The start of a table or report that tailpipe wrote. No input file starts like this.
_OUR_OUTPUT = re.compile(rb'"?pair"?,"?(window|date"?,"?kind)\b|<!doctype html>.*<title>tailpipe: ', re.DOTALL)


def write(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write a file atomically, creating any missing folders. Raise InputError if that fails."""
    with replacing(path) as file:
        file.write(content)
    return local(os.fspath(path))


@contextmanager
def replacing(output: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `output` once it is complete. Raise InputError if that fails."""
    path = local(os.fspath(output))
    target = Path(os.path.realpath(path))  # a link stays a link
    try:
        if path.exists() and not path.is_file():  # a pipe or a device has no contents to protect
            with path.open("wb") as file:
                yield file
            return
        if target.exists() and not os.access(target, os.W_OK):  # a rename would ignore the permission
            raise InputError(f"cannot write {path}: it is read-only; give another path")
        with suppress(OSError):
            for left_by_a_kill in filter(is_orphan, target.parent.glob(f"{_TEMPORARY_STEM}.*.partial")):
                left_by_a_kill.unlink()
        with atomic_write(target, _TEMPORARY_STEM, _RENAME_PAUSES, sync=True, unnamed=True) as file:
            with suppress(OSError):
                os.chmod(file.name, target.stat().st_mode)  # noqa: PTH101 (an unnamed file's name is its descriptor)
            yield file
    except RenameRefusedError:
        raise _in_use_error(target) from None
    except OSError as error:
        reason = f"{error.filename} is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write {path}: {reason}; give another path") from None


def write_together(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Write files that belong together, each with its function, so that old and new files never stand side by side.

    All are written in full before any old file is removed. The first file goes first and returns last, so its presence
    shows that the set is complete.
    """
    with ExitStack() as stack:
        for path, write_to in writers.items():
            write_to(file := stack.enter_context(replacing(path)))
            file.flush()
            sync_to_disk(file.fileno())
        try:
            remove_all_or_none([path.resolve() for path in writers if path.is_file()], _TEMPORARY_STEM, _RENAME_PAUSES)
        except PermissionError as error:
            raise _in_use_error(error.filename) from None


def _in_use_error(path: object) -> InputError:
    return InputError(f"cannot replace {path}; close the program that has it open, or give another path")


def local(output: str) -> Path:
    """Convert an output's name to a local path. Raise InputError for a URL or a path inside a store."""
    if re.match(r"[A-Za-z][\w+.-]+:[/\\]", output) or "://" in output:  # Path turns // into /
        raise InputError(f"cannot write to {output}; give a path on this machine, and copy the file from there")
    path = Path(os.path.expanduser(output))  # noqa: PTH111 (Path's raises on an unknown user)
    _refuse_store(path)
    return path


def _refuse_store(path: Path) -> None:
    """Refuse a path inside a zarr store, where it could replace the store's own files or be deleted with them."""
    for folder in Path(os.path.realpath(path)).parents:
        with suppress(OSError):
            if (folder / ".zgroup").exists() or b'"zarr_format"' in (folder / "zarr.json").read_bytes():
                raise InputError(f"{path} lies inside the store {folder}; give a path outside it")


def refuse_input(path: Path, sources: Iterable[str], store: str = ".") -> None:
    """Raise InputError if writing to `path` would overwrite one of `sources`, the input files of `store`.

    A store does not record the folder that its input paths were relative to, and may have moved since. So any file
    with an input's name is treated as that input, unless tailpipe wrote the file.
    """
    with suppress(OSError):
        if not path.is_file():
            return
        names = {path.name.casefold(), path.resolve().name.casefold()}
        for source in sources:
            places = [folder / source for folder in (Path(), *Path(store).expanduser().absolute().parents)]
            same_name = re.split(r"[/\\]", source)[-1].casefold() in names and "://" not in source
            if (same_name or any(_same_file(path, place) for place in places)) and not _is_our_output(path):
                raise InputError(
                    f"{path} has the same name as the data that the results are computed from; choose another name"
                )


def _same_file(path: Path, other: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.samefile(other)
    return False


def _is_our_output(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(500)
    if start.startswith(b"PAR1"):
        import pyarrow.parquet

        with suppress(ValueError):
            start = ",".join(pyarrow.parquet.read_schema(path).names).encode()
    return bool(_OUR_OUTPUT.match(start))


def beside(store: str, ending: str) -> Path:
    """Return a default output path: the store's, with `ending` for .zarr. A remote store uses the current folder."""
    path = Path(store.rstrip("/").rpartition("/")[2] if "://" in store else store).expanduser()
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name((path.stem if path.suffix.lower() == ".zarr" else path.name) + ending)


def file_stems(pairs: Sequence[str]) -> dict[str, str]:
    """Give each pair a safe file stem that is unique even on a disk that ignores case: GBP:CHF gives GBP-CHF.

    A hash of the label is added if it was shortened, has an unsafe character, or differs from another only in case.
    """

    def folded(pair: str) -> str:
        return unicodedata.normalize("NFKC", pair).casefold()

    counts = Counter(map(folded, pairs))
    stems = {}
    for pair in pairs:
        stem = re.sub(r"[^\w:]|^:", "_", pair).replace(":", "-")[:_LONGEST_STEM]
        if "_" in stem or len(stem) < len(pair) or counts[folded(pair)] > 1:
            stem += "_" + hashlib.sha256(pair.encode()).hexdigest()[:10]
        stems[pair] = stem
    return stems
