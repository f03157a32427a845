"""The right to change the files at one location, which a later run can take from an earlier one.

A run may be suspended between any check and the write that it allows, so checks alone protect nothing.
Every change therefore needs a file or folder of the run's own, which the next run removes before it begins:

- On a disk, a file is written in the run's folder of drafts and renamed into place. It is removed by being
  renamed into that folder.
- On S3, a file is uploaded to the run's drafts and copied into place. It is removed by copying the run's
  blank over it, and deleting it on condition that it still is that blank.

Other object stores, and S3 without the right to delete, have only the check before each change.
"""

import contextlib
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from store._errors import StoreError
from store._format.files import REQUESTS, Files, PathLike, concurrently
from store._format.layout import LEDGER, PRODUCT

TOKEN = f"{LEDGER}/{PRODUCT}.run"
"""The file with the token of the latest run, followed by `DIRECT` if that has no drafts."""

LOCK = f"{LEDGER}/{PRODUCT}.lock"
DRAFTS = f"{LEDGER}/{PRODUCT}.drafts"
DIRECT = b" direct"

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EINVAL)


class ClaimLost(OSError):
    """This run may no longer write."""


class Claim(Files):
    """The files at a location, for a new run; with `token`, for a worker of the run that has that."""

    def __init__(self, path: PathLike, token: str | None = None) -> None:
        super().__init__(path)
        self.token, self.taken = token or uuid.uuid4().hex, token is not None
        self._s3, self._drafts = "s3" in self._fs.protocol, f"{DRAFTS}/{self.token}"
        self._expected = self.read(TOKEN)  # until the claim is taken, that of the run before

    @property
    def has_drafts(self) -> bool:
        return self.local or not (self._expected or b"").endswith(DIRECT)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, where the file system has locks. One dies with its process."""
        if not self.local or sys.platform == "win32":
            yield
            return
        import fcntl

        _make_folder(Path(self.location, LEDGER))
        descriptor = os.open(Path(self.location, LOCK), os.O_RDWR | os.O_CREAT, 0o666)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"another run is writing to {self.location}: wait for it") from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
            yield
        finally:
            os.close(descriptor)

    def take(self) -> None:
        """End every earlier run, unless another has begun since this object was made."""
        if self.taken:
            return
        token = self.token.encode()
        if self.local:
            _make_folder(Path(self.location, self._drafts))
            self.write({TOKEN: token})
        else:
            token += b"" if self._s3 and self._drafts_work() else DIRECT
            with self._errors():
                self._swap_token(token)
        self._expected, self.taken = token, True
        earlier = set(self.children(DRAFTS)) - {self.token}
        self.check()  # after the listing, which may otherwise name a later run
        for name in earlier:
            self._drop_drafts(f"{DRAFTS}/{name}")

    def release(self) -> None:
        """End this run, and with it any of its tasks that linger."""
        self._drop_drafts(self._drafts)
        if self.local:
            with contextlib.suppress(OSError):
                os.rmdir(Path(self.location, DRAFTS))

    def holder(self) -> str | None:
        """The token of the run that last claimed the location, as this process sees it."""
        content = self.read(TOKEN)
        return None if content is None else content.removesuffix(DIRECT).decode(errors="replace")

    def check(self) -> None:
        if self.holder() != self.token if self.taken else self.read(TOKEN) != self._expected:
            raise ClaimLost("another run took over, or the store was removed; this run changes nothing more")

    def write(self, *steps: Mapping[str, bytes]) -> None:
        """Replace files, each at one stroke, step after step. On return they would survive a power cut."""
        contents = {key: content for step in steps for key, content in step.items()}
        drafts = {key: self._new_draft() for key in contents} if self.has_drafts else {}

        def upload(key: str) -> None:
            with self._writing(key):
                self._put(drafts[key], contents[key])

        def place(key: str) -> None:
            with self._writing(key):
                if self.has_drafts:
                    self._move(drafts[key], key)
                else:
                    self._put(key, contents[key])

        concurrently(upload, drafts)
        self.check()  # after the uploads: a run that begins later than this finds them, and removes them
        for step in steps:
            concurrently(place, step)
        if not self.local:
            concurrently(self._delete, drafts.values())

    def remove(self, keys: Iterable[str]) -> None:
        """Remove those of the files that are there."""
        keys, at_once = list(keys), 10 * REQUESTS
        for first in range(0, len(keys), at_once):
            self.check()
            concurrently(self._remove, keys[first : first + at_once])

    def prune(self, folder: str) -> None:
        """Remove the empty folders below a folder, and then itself if it is empty."""
        if self.local:
            for inner, _, _ in os.walk(Path(self.location, folder), topdown=False):
                with contextlib.suppress(OSError):
                    os.rmdir(inner)

    def _new_draft(self) -> str:
        return f"{self._drafts}/{uuid.uuid4().hex}"

    def _put(self, key: str, content: bytes, **condition: str) -> None:
        if not self.local:
            self._fs.pipe_file(f"{self._root}/{key}", content, **condition)
            return
        with Path(self.location, key).open("wb") as file:
            file.write(content)
            file.flush()
            _sync(file.fileno())

    def _move(self, draft: str, key: str) -> None:
        if not self.local:
            self._copy(draft, key)
            return
        target = Path(self.location, key)
        made = _make_folder(target.parent)
        try:
            Path(self.location, draft).replace(target)
        except OSError:
            with contextlib.suppress(OSError):  # an empty folder would pass for another store's
                for folder in made:
                    folder.rmdir()
            raise
        _sync_folder(target.parent)

    def _remove(self, key: str) -> None:
        if self.local:
            with contextlib.suppress(FileNotFoundError):
                Path(self.location, key).replace(Path(self.location, self._new_draft())).unlink()
        elif self.has_drafts:
            with self._writing(key):
                self._blank_and_delete(key)
        else:
            self._delete(key)

    def _blank_and_delete(self, key: str) -> None:
        """A condition on the file's own ETag would not do: a later store may have the same bytes there."""
        etag = self._copy(f"{self._drafts}/blank", key)["CopyObjectResult"]["ETag"]
        with contextlib.suppress(FileNotFoundError), _if_condition_holds():
            self._fs.call_s3("delete_object", **self._address(key), IfMatch=etag)

    def _copy(self, source: str, key: str) -> Any:
        return self._fs.call_s3("copy_object", **self._address(key), CopySource=self._address(source))

    def _address(self, key: str) -> dict[str, str]:
        bucket, _, name = f"{self._root}/{key}".partition("/")
        return {"Bucket": bucket, "Key": name}

    def _delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError), self._errors():
            self._fs.rm_file(f"{self._root}/{key}")

    def _drafts_work(self) -> bool:
        """Whether this S3 lets the run copy, and delete on a condition."""
        with self._errors():
            self._put(f"{self._drafts}/blank", f"removed by {self.token}".encode())
            try:
                self._blank_and_delete(self._new_draft())
            except OSError as error:
                self.check()
                if isinstance(error, PermissionError) or error.errno == errno.ENOSYS:
                    return False
                raise
        return True

    def _swap_token(self, token: bytes) -> None:
        """On S3 by a conditional write. `check` tells who won, even if a request had to be repeated."""
        condition = {}
        if self._s3:
            try:
                condition["IfMatch"] = self._fs.call_s3("head_object", **self._address(TOKEN))["ETag"]
            except FileNotFoundError:
                condition["IfNoneMatch"] = "*"
        self.check()
        try:
            with _if_condition_holds():
                self._put(TOKEN, token, **condition)
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
            self._put(TOKEN, token)

    def _drop_drafts(self, folder: str) -> None:
        if self.local:
            drafts = Path(self.location, folder)
            with contextlib.suppress(OSError):  # some mounts cannot rename a folder
                drafts = drafts.rename(drafts.with_name(uuid.uuid4().hex))  # so that no file can be added
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(drafts, ignore_errors=not Path(self.location, folder).exists())
        else:
            with contextlib.suppress(PermissionError):
                concurrently(self._delete, self.keys(folder))

    @contextlib.contextmanager
    def _writing(self, key: str) -> Iterator[None]:
        try:
            with self._errors():
                yield
        except OSError as error:
            if isinstance(error, FileNotFoundError) or error.errno == errno.ESTALE:
                self.check()
            raise type(error)(f"could not write {self.location}/{key}: {error.strerror or error}") from error


@contextlib.contextmanager
def _if_condition_holds() -> Iterator[None]:
    """Pass over S3's answer that another write came first."""
    try:
        yield
    except OSError as error:
        answer = getattr(error.__cause__, "response", {}).get("Error", {})
        if answer.get("Code") not in ("PreconditionFailed", "ConditionalRequestConflict"):
            raise


def _make_folder(folder: Path) -> list[Path]:
    """Make a folder and those above it, and give the ones that were missing, innermost first."""
    if folder.is_dir():
        return []
    above = _make_folder(folder.parent)
    folder.mkdir(exist_ok=True)
    _sync_folder(folder.parent)
    return [folder, *above]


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
