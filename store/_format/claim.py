"""Taking a path for one run: creating, mending or replacing the store there."""

import contextlib
import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from store._errors import StoreError, UnreadableRoot
from store._format.arrays import arrays_of
from store._format.chunks import Chunks
from store._format.files import DRAFT, Files, PathLike, concurrently
from store._format.inputs import INPUTS, is_input
from store._format.layout import FORMAT_VERSION, LEDGER, PRODUCT, ROOT
from store._format.ledger import ROOT_COPY, ledger_folder, ledgers
from store._format.ownership import Root, contents, our_folders, root_copies, strangers, tidy
from store._format.root import is_marked, read_bare_root, read_root

CLAIM = f"{PRODUCT}.run"  # the token of the latest run
LOCK = f"{PRODUCT}.lock"
SEARCH = f"{LEDGER}/search"
"""Where a run may keep its state before it has a store."""

UPDATES = "updates"
"""The attribute in which a store names the one that it was made to replace with `--update`."""


class Claim:
    """The right to write at one location.

    A new store is prepared beside the current one, under other keys, and takes its place when the root file
    is replaced. That is one atomic write, so a reader finds the old store or the new.
    """

    def __init__(self, path: PathLike) -> None:
        self.files = Files(path)
        self.token = uuid.uuid4().hex
        self._new_folder = self.files.local and not Path(self.files.location).exists()

    def inspect(self, overwrite: bool = False, spare: Mapping[str, bytes] | None = None) -> Root | None:
        """The root of the store that is there; None if the place is free. Changes nothing.

        A damaged root is read from its copy, and lost inputs from `spare`. With `overwrite`, a store that
        cannot be read leaves the place free.
        """
        files, where = self.files, self.files.location
        if files.local and Path(where).is_file():
            raise StoreError(f"{where} is a file, not a store: choose another path")
        names = contents(files)
        if not names or (names == {LEDGER} and not files.children(LEDGER)):
            return None
        try:
            return read_root(files, ROOT, spare)
        except UnreadableRoot:
            if not is_marked(files):
                raise
        used = [
            folder for folder in ledgers(files) if {"done", "pieces", "parts"} & {*files.children(folder)}
        ]
        if used and not overwrite:
            return self._restored(used, spare)
        if foreign := names - our_folders(files) - {LEDGER, ROOT}:
            raise StoreError(
                f"{where} is not a basket-sweep store: it holds {min(foreign)}. Choose another path"
            )
        return None

    def can_continue(self, root: Root) -> bool:
        """Whether results can be added to a store: not to one of an earlier format, nor to xarray's copy."""
        return root["attributes"]["format_version"] == FORMAT_VERSION and ledger_folder(root) in ledgers(
            self.files
        )

    def successor(self, current: Root, spare: Mapping[str, bytes] | None = None) -> Root | None:
        """The root of an unfinished update of the current store, if there is one."""
        for folder, root in root_copies(self.files).items():
            if root["attributes"].get(UPDATES) == current["attributes"]["store_id"]:
                with contextlib.suppress(StoreError):
                    return read_root(self.files, f"{folder}/{ROOT_COPY}", spare)
        return None

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out.

        On a disk this is a lock of the operating system, which dies with its process. An object store
        has no lock; there the token alone decides, and the later run takes over from the earlier.
        """
        if not is_marked(self.files):
            self.inspect()  # a place that is not ours gets no lock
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
                    self._leave()

    def announce(self) -> None:
        """Leave the token for workers to find. Those of an earlier run stop when they see it."""
        self.files.write(f"{LEDGER}/{CLAIM}", self.token.encode())

    def create(self, metadata: Mapping[str, bytes], current: Root | None = None) -> Root:
        """Put an empty store in place of the `current` one, all of whose arrays go."""
        replaced = list(arrays_of(current)) if current else []
        root = self.prepare(metadata, current, replaced)
        self.commit(root, replaced)
        return root

    def prepare(
        self, metadata: Mapping[str, bytes], current: Root | None, replaced: Sequence[str] = ()
    ) -> Root:
        """Write an empty store, but for its root, on the side that the `current` one leaves free.

        It refuses if the path holds anything but what runs have made, and the arrays `replaced`.
        """
        files, root = self.files, json.loads(metadata[ROOT])
        kept = arrays_of(root).keys() & arrays_of(current).keys() if current else ()
        if foreign := contents(files) - our_folders(files) - {LEDGER, ROOT, *replaced, *kept}:
            raise StoreError(
                f"{files.location} also holds {min(foreign)}, which is not ours to remove: move it"
            )
        assert current is None or arrays_of(root)["status"].side == free_side(current)
        tidy(files, [current] if current else [])
        files.write(key := f"{ledger_folder(root)}/{ROOT_COPY}", metadata[ROOT])
        files.write_all({key: content for key, content in metadata.items() if key != ROOT})
        return read_root(files, key)

    def commit(self, root: Root, replaced: Sequence[str] = ()) -> None:
        """Make a prepared store the current one, and remove the old one with the arrays `replaced`."""
        copy = read_bare_root(self.files, f"{ledger_folder(root)}/{ROOT_COPY}")
        self.files.write(ROOT, json.dumps(copy).encode())
        self.files.write_all(_descriptions(root))
        with contextlib.suppress(PermissionError):  # then the old files stay, and take only space
            tidy(self.files, [root], replaced)
            self.files.clear(SEARCH)

    def mend(self, root: Root, metadata: Mapping[str, bytes], current: Root) -> list[str]:
        """Restore the files that `prepare` and `commit` wrote for a store, and give the keys of the lost.

        `metadata` is that of a new store of the same study and side. `root` is `current` or its successor.
        """
        files, chunks = self.files, Chunks(self.files.location, root)
        keep = [current, *filter(None, [self.successor(current)] if root == current else [root])]
        mixed = strangers(chunks, ledgers(files))
        with contextlib.suppress(*(() if mixed else (PermissionError,))):
            tidy(files, keep)
        inputs = [key for key in metadata if key.startswith(INPUTS) and not is_input(key, files.read(key))]
        lost = {key: metadata[key] for key in (*chunks.damaged_coordinates(), *inputs)}
        if root == current:
            lost |= self._lost_roots(root) | self._lost_descriptions(root)
        files.write_all(lost)
        return sorted(lost)

    def _restored(self, used: list[str], spare: Mapping[str, bytes] | None) -> Root:
        """The root of the store that was current, from its copy."""
        copies = {folder: root for folder, root in root_copies(self.files).items() if folder in used}
        known = [root["attributes"]["store_id"] for root in copies.values()]
        for folder, root in copies.items():
            if root["attributes"].get(UPDATES) not in known and LEDGER not in used:
                return read_root(self.files, f"{folder}/{ROOT_COPY}", spare)
        raise StoreError(
            f"{self.files.location} has results but no readable {ROOT}: "
            "restore that file, or add --overwrite to replace the store"
        )

    def _lost_roots(self, root: Root) -> dict[str, bytes]:
        keys, found = {ROOT, f"{ledger_folder(root)}/{ROOT_COPY}"}, {}
        for key in keys:
            with contextlib.suppress(UnreadableRoot):
                found[key] = read_bare_root(self.files, key)
        return {key: json.dumps(whole).encode() for whole in found.values() for key in keys - found.keys()}

    def _lost_descriptions(self, root: Root) -> dict[str, bytes]:
        def naming(content: bytes | None) -> Any:
            with contextlib.suppress(ValueError, AttributeError):
                return [json.loads(content or b"").get("chunk_key_encoding")]

        wanted = _descriptions(root)
        found = zip(wanted, concurrently(self.files.read, wanted), strict=True)
        return {key: wanted[key] for key, content in found if naming(content) != naming(wanted[key])}

    def _leave(self) -> None:
        """Leave no trace of a run that never came to create its store."""
        files = self.files
        inside = files.children(LEDGER) if files.children() == [LEDGER] else [ROOT]
        untouched = all(name in (CLAIM, LOCK) or DRAFT.fullmatch(name) for name in inside)
        if untouched and holder(files.location) in (self.token, None):
            files.clear(LEDGER)
            if self._new_folder:
                Path(files.location).rmdir()


def free_side(current: Root | None) -> int:
    """The side for a new store."""
    return 0 if current is None else 1 - arrays_of(current)["status"].side


def holder(path: PathLike) -> str | None:
    """The token of the run that last claimed the location, as this process sees it."""
    content = Files(path).read(f"{LEDGER}/{CLAIM}")
    return None if content is None else content.decode()


def _descriptions(root: Root) -> dict[str, bytes]:
    """The metadata of each array as a file of its own, for readers that pass the consolidated by."""
    nodes = root["consolidated_metadata"]["metadata"].items()
    return {f"{name}/{ROOT}": json.dumps(node).encode() for name, node in nodes}
