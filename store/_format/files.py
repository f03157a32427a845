"""The files under one path or URL, on a disk or in an object store."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import fsspec

from store._errors import StoreError

PathLike = str | os.PathLike[str]
T = TypeVar("T")
R = TypeVar("R")

REQUESTS = 24
"""How many are in flight at once."""

DRAFT = re.compile(r".+\.[0-9a-f]{32}\.partial")
"""The name of a file while it is written."""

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
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(REQUESTS) as threads:
        batches = (items[first : first + 1000] for first in range(0, len(items), 1000))
        return [result for batch in batches for result in threads.map(function, batch)]


class Files:
    """Whole-file reads and atomic writes, by key relative to the location.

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

    def write(self, key: str, content: bytes) -> None:
        """Replace a file at one stroke. On return it would survive a power cut."""
        try:
            with self._errors():
                if self.local:
                    _write_durably(Path(self.location, key), content)
                else:
                    self._fs.pipe_file(f"{self._root}/{key}", content)
        except OSError as error:
            raise type(error)(f"could not write {self.location}/{key}: {error.strerror or error}") from error

    def write_all(self, contents: Mapping[str, bytes]) -> None:
        """Write files in no particular order."""
        concurrently(lambda key: self.write(key, contents[key]), contents)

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
            found = [f"{inner}/{name}" for inner, _, names in os.walk(path) for name in names]
        else:
            with self._errors():
                found = self._fs.find(path)
        inside = (name for name in found if name.startswith(f"{path}/") and not name.endswith("/"))
        return sorted(name.removeprefix(f"{self._root}/") for name in inside)

    def remove(self, keys: Iterable[str]) -> None:
        """Remove those of the files that are there."""
        concurrently(self._remove, keys)

    def clear(self, folder: str) -> None:
        """Remove a folder with all that it holds."""
        self.remove(self.keys(folder))
        self.prune(folder)

    def prune(self, folder: str) -> None:
        """Remove the empty folders below a folder, and then itself if it is empty."""
        for inner, _, _ in os.walk(Path(self.location, folder), topdown=False) if self.local else ():
            with contextlib.suppress(OSError):
                os.rmdir(inner)

    def _download(self, path: str) -> bytes:
        try:
            return self._fs.cat_file(path, start=0)  # a range saves s3fs a request for the size
        except OSError as error:
            if error.errno != errno.EINVAL:  # an empty file has no such range
                raise
        return self._fs.cat_file(path)

    def _remove(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError), self._errors():
            self._fs.rm_file(f"{self._root}/{key}")

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        """Report an object store's own kinds of error (no credentials, no connection) as `OSError`."""
        try:
            yield
        except Exception as error:
            if self.local or isinstance(error, OSError):
                raise
            raise OSError(f"{self.location}: {error}") from error


def _write_durably(target: Path, content: bytes) -> None:
    _make_folder(target.parent)
    draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            _sync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(PermissionError, FileNotFoundError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts have no such call
            raise
