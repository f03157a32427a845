"""Reading the files under one path or URL, on a disk or in an object store."""

import contextlib
import errno
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import TypeVar

import fsspec

from store._errors import StoreError

PathLike = str | os.PathLike[str]
T = TypeVar("T")
R = TypeVar("R")

REQUESTS = 24
"""How many are in flight at once."""

_POOL = "store-request"
_own = threading.local()

_AZURE = ("abfs", "abfss", "az", "wasb", "wasbs")  # whose URLs begin with container@account


def locate(path: PathLike) -> str:
    """An absolute path or a URL, which means the same in every process."""
    text = os.fspath(path).removeprefix("file://")
    if not text:
        raise StoreError("the path of the store is empty")
    if "://" not in text:
        return str(Path(text).expanduser().absolute())
    if "?" in text or any(_has_credentials(url) for url in text.split("::")):
        # The URL itself is kept out of the message, since it may hold a secret.
        raise StoreError("a store's URL must hold no credentials or query: set them in the environment")
    return text.rstrip("/")


def _has_credentials(url: str) -> bool:
    scheme, _, rest = url.partition("://")
    host = rest.partition("/")[0]
    # A secret may hold a slash, and then what looks like the host ends before the @.
    return "@" in rest and (":" in host or ("@" in host and scheme not in _AZURE))


def concurrently(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, for functions that mostly wait for storage."""
    items = list(items)
    if min(len(items), REQUESTS) < 2 or threading.current_thread().name.startswith(_POOL):
        return [function(item) for item in items]
    results = []
    for first in range(0, len(items), 1000):
        futures = [_pool().submit(function, item) for item in items[first : first + 1000]]
        try:
            results += [future.result() for future in futures]
        finally:  # after an error too, nothing is still being written once this returns
            wait([future for future in futures if not future.cancel()])
    return results


def _pool() -> ThreadPoolExecutor:
    """The calling thread's own pool, which lasts.

    Under Python 3.11, a thread that starts while Dask's profiler samples the stacks can hang the process.
    """
    if getattr(_own, "process", None) != os.getpid():
        _own.process, _own.pool = os.getpid(), ThreadPoolExecutor(REQUESTS, _POOL)
    return _own.pool


class Files:
    """Whole-file reads and listings, by key relative to the location.

    Only calls that take a path literally are used: fsspec's `rm`, `cat` and `copy` expand ``*`` and ``[]``.
    """

    def __init__(self, path: PathLike) -> None:
        self.location = locate(path)
        self.local = "://" not in self.location
        if self.local:
            self._fs, self._root = fsspec.filesystem("file"), Path(self.location).as_posix()
            return
        try:
            self._fs, self._root = fsspec.url_to_fs(self.location, use_listings_cache=False)
        except ImportError as error:
            extra = " (the extra `s3` brings it)" if self.location.startswith("s3") else ""
            raise StoreError(f"{self.location}: {error}{extra}") from None
        except ValueError as error:
            raise StoreError(f"{self.location}: {error}") from None

    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        try:
            if self.local:
                with open(f"{self._root}/{key}", "rb", buffering=0) as file:
                    return file.read()
            with self._errors():
                return self._download(f"{self._root}/{key}")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def children(self, folder: str = "") -> list[str]:
        """The names directly inside a folder; none if it does not exist."""
        path = f"{self._root}/{folder}".rstrip("/")
        try:
            with self._errors():
                found = [child.rstrip("/") for child in self._fs.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        # A folder that was made in S3's console is an object, which lists itself.
        return sorted({child.rpartition("/")[2] for child in found if child != path})

    def keys(self, folder: str) -> list[str]:
        """Every file below a folder."""
        path = f"{self._root}/{folder}"
        if self.local:
            walk = os.walk(path, onerror=_unless_missing)
            found = [f"{inner}/{name}" for inner, _, names in walk for name in names]
        else:
            with self._errors():
                found = self._fs.find(path)
        inside = (name for name in found if name.startswith(f"{path}/") and not name.endswith("/"))
        return sorted(name.removeprefix(f"{self._root}/") for name in inside)

    def _download(self, path: str) -> bytes:
        try:
            return self._fs.cat_file(path, start=0)  # a range saves s3fs a request for the size
        except OSError as error:
            if error.errno != errno.EINVAL:  # an empty file has no such range
                raise
        return self._fs.cat_file(path)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        """Report an object store's own kinds of error (no credentials, no connection) as `OSError`."""
        try:
            yield
        except Exception as error:
            if self.local or isinstance(error, OSError):
                raise
            raise OSError(f"{self.location}: {error}") from error


def _unless_missing(error: OSError) -> None:
    """`os.walk` takes a folder that it cannot read for an empty one."""
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error
