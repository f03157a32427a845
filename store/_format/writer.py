"""The one writer of a store.

A run's driver creates, repairs or replaces the store. A new store is prepared beside the current one, under
other keys, and takes its place when the root file is replaced: a reader finds the old store or the new.

Its workers save *pieces*, each the results of one span. Once a block has all of its pieces, one task gathers
them into its chunks, so that no chunk ever has two writers or holds less than it did.
"""

import contextlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError, UnreadableRoot
from store._format.arrays import arrays_of, checksum
from store._format.blocks import Span
from store._format.claim import DRAFTS, LOCK, TOKEN, Claim
from store._format.files import PathLike, concurrently
from store._format.inputs import set_apart
from store._format.layout import LEDGER, ROOT
from store._format.ledger import ROOT_COPY, Arrays, Record, archive, ledger_folder, ledgers
from store._format.ownership import contents, our_folders, root_copies
from store._format.pieces import Piece, Reason
from store._format.reader import StoreReader, has_failures
from store._format.root import is_marked, read_bare_root
from store._format.upkeep import descriptions, leftovers, lost_inputs, lost_metadata, tidy

SEARCH = f"{LEDGER}/search/state.json"
TARGETS = "parts/targets.npz"
UPDATES = "updates"
"""The attribute in which a store names the one that it was made to replace with `--update`."""

CHECKED_BY_DRIVER = 8
"""Finished blocks. More are verified by the workers, once the rest of the work is under way."""

Metadata = Callable[[Mapping[str, Any], int], Mapping[str, bytes]]
"""`Layout.metadata` of a study, from some more attributes and a side."""


@dataclass(frozen=True)
class Remaining:
    """What a store still needs."""

    wanted: NDArray[np.bool_]  # the blocks to compute
    revisions: dict[int, int]  # how often some have been finished before
    saved: list[Span]  # the pieces that there are
    unchecked: list[int]  # finished blocks that are yet to be verified
    repaired: list[str]  # what was found damaged


class StoreWriter:
    """For a driver: in `held`, `inspect`, `take`, `inspect` again, `create` or `resume`, and `finish`.

    A worker gives the driver's `token` and `key`.
    """

    def __init__(self, path: PathLike, token: str | None = None, key: str = "") -> None:
        self._claim = Claim(path, token)
        self.location, self.token = self._claim.location, self._claim.token
        self._spare: Mapping[str, bytes] = {}
        self._current: StoreReader | None = None
        if key:
            self.store = StoreReader(path, key)

    @property
    def key(self) -> str:
        """That of the root of the store that is being written."""
        return self.store.ledger.root_key

    @property
    def store_id(self) -> str | None:
        """That of the store which this run last found, or made, current."""
        return self._current.attrs["store_id"] if self._current else None

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """The length of a run. Where there are no locks to keep others out, the later run takes over."""
        claim = self._claim
        is_new = claim.local and not Path(self.location).exists()
        if not is_marked(claim):
            self.inspect()  # a place that is not ours gets no lock
        with claim.locked():
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    self._leave(is_new)

    def take(self) -> None:
        """Become the one run that can write here. An earlier one may have changed the store until now."""
        self._claim.take()

    def holder(self) -> str | None:
        """The token of the run that can write here, as this process sees it."""
        return self._claim.holder()

    def inspect(
        self,
        overwrite: bool = False,
        attrs: Mapping[str, Any] | None = None,
        attachments: Iterable[bytes] = (),
    ) -> StoreReader | None:
        """The store that is there; None if the place is free. Changes nothing.

        A damaged root is read from its copy, and lost inputs from the `attrs` and `attachments` of the run's
        study. With `overwrite`, a store that cannot be read leaves the place free.
        """
        self._spare = set_apart(attrs or {}, attachments)[1]
        self._current = self._found(overwrite)
        return self._current

    def successor(self) -> StoreReader | None:
        """An unfinished update of the current store, if there is one."""
        assert self._current is not None
        for folder, root in root_copies(self._claim).items():
            if root["attributes"].get(UPDATES) == self._current.attrs["store_id"]:
                with contextlib.suppress(StoreError):
                    return StoreReader(self.location, f"{folder}/{ROOT_COPY}", self._spare)
        return None

    def needs_upkeep(self) -> bool:
        """Whether the current store has lost any file but its results, or lies among files to remove."""
        assert self._current is not None
        store, keep = self._current, self._stores()
        if not store.can_grow():
            return False
        return bool(lost_inputs(store) or lost_metadata(store) or any(leftovers(self._claim, keep)))

    def create(self, metadata: Metadata, *, update: bool = False) -> Remaining:
        """Begin an empty store. It replaces the current one at once, or as an `update` once finished."""
        claim, current = self._claim, self._current
        marks = {UPDATES: current.attrs["store_id"]} if current and update else {}
        files = dict(metadata(marks, 1 - current.side if current else 0))
        root = files.pop(ROOT)
        ours = {*our_folders(claim), *(current.arrays if current else ()), LEDGER, ROOT}
        if current and claim.read(current.ledger.root_key) is None:  # then only names tell whose they are
            ours |= arrays_of(current.root).keys() & arrays_of(json.loads(root)).keys()
        if foreign := contents(claim) - ours:
            raise StoreError(
                f"{self.location} also holds {min(foreign)}, which is not ours to remove: move it"
            )
        tidy(claim, [current] if current else [])
        key = f"{ledger_folder(json.loads(root))}/{ROOT_COPY}"
        claim.write({key: root}, files)
        self.store = StoreReader(self.location, key)
        if not marks:
            self._commit()
        return Remaining(np.ones(len(self.store.blocks), dtype=bool), {}, [], [], [])

    def resume(self, store: StoreReader, metadata: Metadata, retry_failed: bool = False) -> Remaining:
        """Go on with the current store or its successor, and restore what it has lost besides results."""
        with contextlib.suppress(*(() if store.strangers() else (PermissionError,))):
            tidy(self._claim, self._stores())
        files = metadata({}, store.side)
        lost = {key: files[key] for key in lost_inputs(store) if key in files}
        if store is self._current:
            lost |= lost_metadata(store, arrays_of(json.loads(files[ROOT])))
        self._claim.write(lost)
        self.store = store = StoreReader(self.location, store.ledger.root_key, self._spare)

        records = store.ledger.records()
        done = {number: record for number, record in records.items() if record}
        repaired = sorted(lost) + [f"the record of block {number}" for number in records.keys() - done.keys()]
        unchecked = [n for n, record in done.items() if not (retry_failed and has_failures(record.counts))]
        wanted = np.ones(len(store.blocks), dtype=bool)
        wanted[unchecked] = False
        if len(unchecked) <= CHECKED_BY_DRIVER or not wanted.any():
            damaged, unchecked = store.verify({number: done[number] for number in unchecked}), []
            wanted[list(damaged)] = True
            repaired += [key for keys in damaged.values() for key in keys]
        revisions = {number: record.revision + 1 for number, record in done.items()}
        return Remaining(wanted, revisions, store.ledger.pieces(), unchecked, repaired)

    def finish(self) -> None:
        """Once every block is written."""
        self._claim.check()
        self._drop(f"{self.store.ledger.folder}/pieces")
        self._drop(f"{self.store.ledger.folder}/parts")
        if self.store_id != self.store.attrs["store_id"]:
            self._commit()

    def save(self, span: Span, pieces: Sequence[Piece]) -> bool:
        """Keep the results of a span, given in consecutive pieces. Says whether that finished its block."""
        piece = pieces[0] if len(pieces) == 1 else self.store.joined(span, pieces)
        # Chunks that hold results are replaced only once a file has all that they are to hold.
        if span == self.store.blocks.whole(span.block, revision=0):
            self._write(piece)
            return True
        self._claim.write({self.store.ledger.piece_key(span): archive(piece.packed())})
        return False

    def gather(self, whole: Span) -> list[Span]:
        """Give the spans that a block lacks. If none, write its chunks; otherwise merge its pieces."""
        store, listed = self.store, self.store.ledger.pieces(whole.block)
        if (record := store.ledger.read(whole.block)) and record.revision >= whole.revision:
            return []  # Dask has run this task twice
        pieces = store.pieces(whole, listed)
        gaps = whole.gaps(piece.span for piece in pieces)
        merged = whole.gaps(gaps) if gaps else []
        for span in set(merged) - {piece.span for piece in pieces}:
            self.save(span, [piece for piece in pieces if span.start <= piece.span.start < span.stop])
        if not gaps:
            self._write(store.joined(whole, pieces))
        with contextlib.suppress(PermissionError):
            self._claim.remove(map(store.ledger.piece_key, set(listed) - set(merged)))
        return gaps

    def write_block(
        self,
        number: int,
        values: Mapping[str, NDArray[Any]],
        counts: list[list[int]],
        reasons: list[Reason],
        revision: int = 0,
    ) -> None:
        """Write a block's chunks with `status` last, and then its record. Any other chunk of it goes."""
        store, keys = self.store, self.store.chunk_keys(number)
        others = [name for name in keys if name not in values]
        found = concurrently(lambda name: self._claim.read(keys[name]), others)
        # A chunk is emptied and not removed, since a run may lack the right to delete.
        stale = {name: np.empty([0] * len(store.arrays[name].dims)) for name in others}
        values = {name: stale[name] for name, old in zip(others, found, strict=True) if old is not None} | {
            name: values[name] for name in keys if name in values
        }
        chunks = {name: store.arrays[name].encode(each) for name, each in values.items()}
        checksums = {name: checksum(content) for name, content in chunks.items()}
        record = Record(list(checksums), counts, reasons, checksums, revision, store.ledger.store_id)
        self._claim.write(
            {keys[name]: content for name, content in chunks.items() if name != "status"},
            {keys["status"]: chunks["status"]},
            {store.ledger.key(number): record.encode()},
        )

    def save_part(self, number: int, market: str, paths: range, arrays: Arrays) -> None:
        """Keep some blocks of paths of one market's reference."""
        self._claim.write({self.store.ledger.part_key(number, market, paths): archive(arrays)})

    def parts(self, number: int, market: str, wanted: range) -> dict[range, Arrays]:
        """The readable parts that begin among the `wanted` blocks of paths."""
        ledger = self.store.ledger
        listed = [paths for paths in ledger.parts(number, market) if paths.start in wanted]
        found = concurrently(ledger.load, [ledger.part_key(number, market, paths) for paths in listed])
        return {paths: arrays for paths, arrays in zip(listed, found, strict=True) if arrays is not None}

    def drop_parts(self, number: int, market: str) -> None:
        self._drop(f"{self.store.ledger.folder}/parts/{number}/{market}")

    def save_targets(self, arrays: Arrays) -> None:
        """Keep what a refinement is to compute, until it is finished."""
        self._claim.write({f"{self.store.ledger.folder}/{TARGETS}": archive(arrays)})

    def saved_targets(self) -> Arrays | None:
        return self.store.ledger.load(f"{self.store.ledger.folder}/{TARGETS}")

    def save_search(self, state: bytes) -> None:
        """Keep the state of a search, which has no store yet."""
        self._claim.write({SEARCH: state})

    def saved_search(self) -> bytes | None:
        return self._claim.read(SEARCH)

    def _found(self, overwrite: bool) -> StoreReader | None:
        files, where = self._claim, self.location
        if files.local and Path(where).is_file():
            raise StoreError(f"{where} is a file, not a store: choose another path")
        names = contents(files)
        if not names or (names == {LEDGER} and not files.children(LEDGER)):
            return None
        try:
            return StoreReader(where, ROOT, self._spare)
        except UnreadableRoot:
            if not is_marked(files):
                raise
        used = [each for each in ledgers(files) if {"done", "pieces", "parts"} & {*files.children(each)}]
        if used and not overwrite:
            return self._restored(used)
        if foreign := names - our_folders(files) - {LEDGER, ROOT}:
            raise StoreError(
                f"{where} is not a basket-sweep store: it holds {min(foreign)}. Choose another path"
            )
        return None

    def _restored(self, used: list[str]) -> StoreReader:
        """The store that was current, from the copy of its root."""
        copies = {folder: root for folder, root in root_copies(self._claim).items() if folder in used}
        known = [root["attributes"]["store_id"] for root in copies.values()]
        for folder, root in copies.items():
            if root["attributes"].get(UPDATES) not in known and LEDGER not in used:
                return StoreReader(self.location, f"{folder}/{ROOT_COPY}", self._spare)
        raise StoreError(
            f"{self.location} has results but no readable {ROOT}: "
            "restore that file, or add --overwrite to replace the store"
        )

    def _stores(self) -> list[StoreReader]:
        return [store for store in (self._current, self.successor()) if store]

    def _commit(self) -> None:
        """Make the new store the current one, and remove the old."""
        root, old = read_bare_root(self._claim, self.key), self._current
        self._claim.write({ROOT: json.dumps(root).encode()}, descriptions(root))
        self._current = self.store
        with contextlib.suppress(PermissionError):  # then the old files stay, and take only space
            tidy(self._claim, [self.store], old.arrays if old else ())
        self._drop(os.path.dirname(SEARCH))

    def _write(self, block: Piece) -> None:
        values = {name: block.unfolded(name) for name in block.filled()}
        self.write_block(
            block.span.block, values, block.counts(), block.listed_reasons(), block.span.revision
        )

    def _drop(self, folder: str) -> None:
        with contextlib.suppress(PermissionError):  # then its files stay, and take only space
            self._claim.remove(self._claim.keys(folder))
            self._claim.prune(folder)

    def _leave(self, is_new: bool) -> None:
        """End the claim. A run that never came to create its store leaves no trace."""
        claim = self._claim
        try:
            unused = claim.children() == [LEDGER] and claim.holder() in (self.token, None)
            unused = unused and all(key.startswith((TOKEN, LOCK, DRAFTS)) for key in claim.keys(LEDGER))
            if unused and claim.taken:
                claim.remove([TOKEN])
        finally:
            claim.release()
        if unused and claim.local:
            Path(self.location, LOCK).unlink(missing_ok=True)
            claim.prune("" if is_new else LEDGER)
