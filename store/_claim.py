"""Taking a path for one run: creating, resuming or replacing the store there."""

import contextlib
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from store._errors import StoreError
from store._files import Files, PathLike
from store._layout import LEDGER, PRODUCT, ROOT
from store._root import read_root

CLAIM = f"{PRODUCT}.run"  # the token of the latest run; also marks a half-made store as ours
LOCK = f"{PRODUCT}.lock"
LITTER = {".DS_Store", "Thumbs.db"}


class Claim:
    """The right to write at one location."""

    def __init__(self, path: PathLike) -> None:
        self.files = Files(path)
        self.token = uuid.uuid4().hex
        self._new_folder = self.files.local and not Path(self.files.location).exists()

    def inspect(self) -> dict[str, Any] | None:
        """The root of the store that is there; None if the place is free. Changes nothing."""
        if self.files.local and Path(self.files.location).is_file():
            raise StoreError(f"{self.files.location} is a file, not a store: choose another path")
        children, inside = set(self.files.children()) - LITTER, self.files.children(LEDGER)
        if ROOT not in children and any(name.startswith(PRODUCT) for name in inside):
            if "done" in inside:
                raise StoreError(f"{self.files.location} has results but no {ROOT}: restore that file")
            return None
        if not children or (children == {LEDGER} and not inside):
            return None
        return read_root(self.files)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out.

        On a disk this is a lock of the operating system, which dies with its process. An object store
        has no lock; there the token alone decides, and the later run takes over from the earlier.
        """
        with contextlib.ExitStack() as stack:
            if self.files.local:
                Path(self.files.location, LEDGER).mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(FileLock(Path(self.files.location, LEDGER, LOCK), timeout=0))
                except Timeout:
                    raise StoreError(
                        f"another run is writing to {self.files.location}: wait for it"
                    ) from None
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self._tidy()

    def announce(self) -> None:
        """Leave the token for workers to find. Those of an earlier run stop when they see it."""
        self.files.write(f"{LEDGER}/{CLAIM}", self.token.encode())

    def _tidy(self) -> None:
        """Leave no trace of a run that never came to create its store."""
        untouched = self.files.children() == [LEDGER] and set(self.files.children(LEDGER)) <= {CLAIM, LOCK}
        if untouched and holder(self.files.location) in (self.token, None):
            self.files.remove(LEDGER)
            if self._new_folder:
                Path(self.files.location).rmdir()

    def create(self, metadata: Mapping[str, bytes]) -> None:
        """Put an empty store in place of what `inspect` accepted.

        The root goes before the arrays and comes after them, so that a killed process leaves a free place.
        """
        old = self.inspect()
        children = set(self.files.children()) - LITTER - {LEDGER, ROOT}
        if old is not None and (foreign := children - set(old["consolidated_metadata"]["metadata"])):
            raise StoreError(
                f"{self.files.location} also holds {min(foreign)}, which is not ours to remove: move it"
            )
        for name in set(self.files.children(LEDGER)) - {CLAIM, LOCK}:
            self.files.remove(f"{LEDGER}/{name}")
        for name in (ROOT, *children):
            self.files.remove(name)
        for key, content in metadata.items():
            self.files.write(key, content)


def holder(path: PathLike) -> str | None:
    """The token of the run that last claimed the location, as this process sees it."""
    content = Files(path).read(f"{LEDGER}/{CLAIM}")
    return None if content is None else content.decode()
