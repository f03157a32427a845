"""The files under one path or URL, on a disk or in an object store."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import fsspec

from store._errors import StoreError

PathLike = str | os.PathLike[str]


def locate(path: PathLike) -> str:
    """An absolute path or a URL, which means the same in every process."""
    text = os.fspath(path).removeprefix("file://")
    if not text:
        raise StoreError("the path of the store is empty")
    if "://" not in text:
        return str(Path(text).expanduser().absolute())
    if "@" in text or urlsplit(text).query:
        # The URL itself is kept out of the message, since it may hold a secret.
        raise StoreError("a store's URL must hold no credentials or query: set them in the environment")
    return text.rstrip("/")


class Files:
    """Whole-file reads and atomic writes, by key relative to the location."""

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
            with self.errors():
                return self._fs.cat_file(f"{self._root}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        if not self.local:
            with self.errors():
                self._fs.pipe_file(f"{self._root}/{key}", content)
            return
        target = Path(self.location, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def children(self, key: str = "") -> list[str]:
        """The names directly inside a folder; none if it does not exist."""
        try:
            with self.errors():
                paths = self._fs.ls(f"{self._root}/{key}".rstrip("/"), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        path = f"{self._root}/{key}"
        with contextlib.suppress(FileNotFoundError), self.errors():
            if self._fs.isdir(path):
                self._fs.rm(path, recursive=True)
            else:
                self._fs.rm_file(path)

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        """Report an object store's own kinds of error (no credentials, no connection) as `OSError`."""
        try:
            yield
        except Exception as error:
            if self.local or isinstance(error, OSError):
                raise
            raise OSError(f"{self.location}: {error}") from error
