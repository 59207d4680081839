"""Read and write the files of a store, on a disk or in S3. Every write is all or nothing."""

import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tailpipe.errors import InputError
from tailpipe.settings.extras import install_command

_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial$")  # as zarr names a file that it is writing, and `put` too


class Folder:
    """A store's place on a disk. A key is a file's path inside the store."""

    errors: tuple[type[Exception], ...] = (OSError,)  # what reading or writing through zarr may raise

    def __init__(self, path: str) -> None:
        self._root = Path(path).expanduser().resolve()
        self.url, self.name = str(self._root), path

    def zarr_store(self, read_only: bool) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self._root, read_only=read_only)

    def children(self, key: str = "") -> list[str]:
        try:
            return [child.name for child in (self._root / key).iterdir()]
        except FileNotFoundError:
            return []

    def get(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, data: bytes, replace: bool = True) -> None:
        """Write a file whole or not at all. Without `replace`, a file that exists is left as it is."""
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(data)
            if not replace:
                with suppress(OSError):  # it exists, or this file system has no hard links
                    os.link(partial, path)
            if replace or not path.exists():
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        path = self._root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def sweep(self, age: float) -> None:
        """Remove the half-written files, `age` seconds old or more, that killed writers left."""
        for folder, _, names in os.walk(self._root):
            for path in (Path(folder, name) for name in names if _PARTIAL.search(name)):
                with suppress(OSError):
                    if not age or time.time() - path.stat().st_mtime >= age:
                        path.unlink()

    @contextmanager
    def lock(self, key: str, shared: bool) -> Iterator[None]:
        """Keep other writers out, where the file system can. The lock dies with its process."""
        (self._root / key).parent.mkdir(parents=True, exist_ok=True)
        with (self._root / key).open("a+b") as file:
            try:
                import fcntl

                fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            except (ImportError, OSError) as error:
                if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                    raise InputError(
                        f"another tailpipe is writing {self.name}; wait for it, or follow it with `tailpipe status`"
                    ) from None
            yield


class Bucket:
    """A store's place in S3, with the methods of `Folder`."""

    def __init__(self, url: str) -> None:
        # The URL is not repeated, since it may hold a secret.
        if not re.fullmatch(r"s3://[\w.-]+(/[^?]*)?", url):
            raise InputError("give S3 as s3://BUCKET/PATH, with keys and options in the AWS_* environment variables")
        try:
            from botocore.exceptions import BotoCoreError
            from s3fs import S3FileSystem
        except ImportError:
            raise InputError(f"an s3:// store needs s3fs; install it with: {install_command('s3')}") from None
        self.url = self.name = url.rstrip("/")
        self.errors: tuple[type[Exception], ...] = (OSError, BotoCoreError)
        self._files = S3FileSystem(use_listings_cache=False, max_concurrency=1)  # more costs a HEAD for each read

    def zarr_store(self, read_only: bool) -> Any:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        # s3fs never closes the session of an asynchronous instance, and Python complains of that at exit.
        files = AsyncFileSystemWrapper(self._files, asynchronous=True)
        return FsspecStore(files, read_only=read_only, path=self.url.removeprefix("s3://"))

    def children(self, key: str = "") -> list[str]:
        try:
            with _as_os_error():
                found = self._files.ls(f"{self.url}/{key}", detail=False)
        except FileNotFoundError as error:
            if "NoSuchBucket" in str(error.__cause__):
                raise
            return []
        # A folder made in a web console is an empty object that lists itself.
        return [name.rsplit("/", 1)[-1] for name in found if not name.endswith("/")]

    def get(self, key: str) -> bytes | None:
        try:
            with _as_os_error():
                return bytes(self._files.cat_file(f"{self.url}/{key}"))
        except FileNotFoundError:
            return None

    def put(self, key: str, data: bytes, replace: bool = True) -> None:
        with suppress(FileExistsError), _as_os_error():
            self._files.pipe_file(f"{self.url}/{key}", data, mode="overwrite" if replace else "create")

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError), _as_os_error():
            if found := self._files.find(f"{self.url}/{key}"):
                self._files.rm(found)

    def sweep(self, age: float) -> None:
        """Do nothing, since an upload that is cut short leaves no object."""

    @contextmanager
    def lock(self, key: str, shared: bool) -> Iterator[None]:
        """Do nothing, since S3 has no lock that dies with its holder. Writers of one plan write the same bytes."""
        yield


@contextmanager
def _as_os_error() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError

    try:
        yield
    except (BotoCoreError, ValueError) as error:  # the latter for a malformed endpoint
        raise OSError(reason(error)) from error


def reason(error: Exception) -> str:
    """Describe a failure in a few words, without the password that an endpoint's URL may hold."""
    return re.sub(r"(?<=://)\S*@", "", getattr(error, "strerror", None) or str(error)).rstrip(".")


Location = Folder | Bucket


def locate(store: str | os.PathLike[str]) -> Location:
    """Return the folder or bucket that a user's path or URL names."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError("the store must be a path or an s3:// URL, such as results.zarr")
    name = os.fspath(store)
    if name.startswith("s3://"):
        return Bucket(name)
    if scheme := re.match(r"(?i)[a-z][a-z0-9+]+://", name):
        raise InputError(f"a store cannot be a {scheme[0]} URL; give a path or an s3:// URL")
    return Folder(name)
