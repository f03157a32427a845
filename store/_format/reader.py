"""The one reader of a store: its root, its results block by block, and how far and how sound it is.

A chunk counts only as its block's record describes it, and a block without a record only by its pieces.
Both lie under the store's identifier, so a reader never gets the values of another store at the same path.
"""

import functools
import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError, changed, damaged
from store._format.arrays import SIDES, arrays_of, checksum, is_whole
from store._format.blocks import Span
from store._format.files import Files, PathLike, concurrently, locate
from store._format.inputs import read_attachments
from store._format.layout import (
    FAILED,
    FORMAT_VERSION,
    PENDING,
    REFINED,
    REFINED_MEANING,
    ROOT,
    STATUSES,
    TIMED_OUT,
    blocks_of,
)
from store._format.ledger import Ledger, Record, ledgers
from store._format.ownership import own_arrays
from store._format.pieces import Piece, Reason
from store._format.root import read_bare_root, read_root

MAX_REASONS = 1000


@dataclass(frozen=True)
class Progress:
    """The state of a store, from its ledger."""

    rows: list[str]  # the pricers, then "reference"
    counts: NDArray[np.int64]  # cells, by row and status
    reasons: Counter[tuple[str, int, str]]  # cells, by who, status and why
    done: NDArray[np.bool_]  # by block
    damaged: list[str]  # keys of the files that verification rejected

    @property
    def has_failures(self) -> bool:
        return has_failures(self.counts)


class StoreReader:
    """The store at `path`; with `key`, the one whose root is there, which may not be current.

    `spare` holds inputs by key, in case the store has lost its own.
    """

    def __init__(self, path: PathLike, key: str = ROOT, spare: Mapping[str, bytes] | None = None) -> None:
        self.files = Files(path)
        self.location, self.root = self.files.location, read_root(self.files, key, spare)
        self.attrs: dict[str, Any] = self.root["attributes"]
        self.blocks, self.ledger = blocks_of(self.root), Ledger(self.files, self.root)
        listed = arrays_of(self.root)
        ours = own_arrays(self.files, self.root) if key == ROOT else listed
        self.arrays = {name: array for name, array in listed.items() if name in ours}
        self.variables = {name: array for name, array in self.arrays.items() if array.is_variable}
        self.side = self.arrays["status"].side

    @classmethod
    def of(cls, dataset: Any) -> "StoreReader":
        """The store that a dataset was opened from, which must still be there."""
        store = cls(dataset.encoding.get("source", ""))
        if store.attrs["store_id"] != dataset.attrs["store_id"]:
            raise changed(store.location)
        return store

    @staticmethod
    def is_meant(path: PathLike) -> bool:
        """Whether a path that could also name another file is that of a store."""
        return bool(str(path)) and ("://" in locate(path) or Files(path).read(ROOT) is not None)

    @property
    def study(self) -> dict[str, Any]:
        """The resolved study, in the form of a study file."""
        return json.loads(self.attrs["study"])

    def attachments(self) -> dict[str, bytes]:
        return read_attachments(self.files, self.attrs)

    def is_current(self) -> bool:
        """Whether the root file still describes this store."""
        try:
            return read_bare_root(self.files)["attributes"]["store_id"] == self.attrs["store_id"]
        except StoreError:
            return False

    def can_grow(self) -> bool:
        """Whether results can be added: not to a store of an earlier format, nor to xarray's copy."""
        return self.attrs["format_version"] == FORMAT_VERSION and self.ledger.folder in ledgers(self.files)

    def strangers(self) -> list[str]:
        """The ledgers of other stores whose chunks have the same keys, left by a copy over them."""
        present = ledgers(self.files).items()
        return [folder for folder, side in present if side == self.side and folder != self.ledger.folder]

    def coordinate(self, name: str) -> NDArray[Any] | None:
        """The values of a numeric coordinate; None if its file is damaged."""
        array = self.arrays[name]
        return array.decode(self.files.read(array.key({})))

    def chunk_keys(self, number: int) -> dict[str, str]:
        """By variable, the chunks of a block. A variable without some dimension has them in its first."""
        position = self.blocks.position(number)
        along = {dim for dim, at in position.items() if at}
        return {name: each.key(position) for name, each in self.variables.items() if along <= {*each.dims}}

    def chunk(self, name: str, number: int, record: Record) -> NDArray[Any] | None:
        """A variable in a finished block; None unless its chunk is the one that the record describes."""
        array = self.variables[name]
        if name not in record.variables:
            return np.broadcast_to(np.array(array.fill, array.dtype), array.chunks)
        content = self._recorded(array.key(self.blocks.position(number)), record.checksums.get(name))
        # Format 1 has no checksums, but its records are gone before another store's chunks can come.
        return array.decode(content) if record.checksums or self.ledger.read(number) else None

    def pieces(self, whole: Span, listed: Sequence[Span]) -> list[Piece]:
        """The readable pieces of a block's revision, in order. Of two that overlap, the first or longer."""
        spans = [span for span in listed if (span.block, span.revision) == (whole.block, whole.revision)]
        spans.sort(key=lambda span: (span.start, -span.stop))
        loaded = concurrently(self.ledger.load, map(self.ledger.piece_key, spans))
        found: list[Piece] = []
        for span, arrays in zip(spans, loaded, strict=True):
            if arrays is not None and span.start >= (found[-1].span.stop if found else 0):
                found.append(Piece(self.blocks, self.variables, span))
                found[-1].unpack(arrays)
        return found

    def joined(self, span: Span, pieces: Sequence[Piece]) -> Piece:
        joined = Piece(self.blocks, self.variables, span)
        joined.paste(pieces)
        return joined

    def results(self, number: int) -> Callable[[str], NDArray[Any] | None]:
        """A function from a variable's name to its values in a block, finished or not; None if damaged."""
        position, record_of = self.blocks.position(number), functools.cache(self.ledger.read)
        if record_of(number) is None:
            whole = self.blocks.whole(number)
            return self.joined(whole, self.pieces(whole, self.ledger.pieces(number))).unfolded

        @functools.cache
        def values(name: str) -> NDArray[Any] | None:
            first = self.blocks.number({dim: position.get(dim, 0) for dim in self.variables[name].dims})
            return self.chunk(name, first, record) if (record := record_of(first)) else None

        return values

    def block(self, number: int) -> Piece:
        """All that a finished block holds."""
        record, block = self.ledger.read(number), self.joined(self.blocks.whole(number), [])
        if record is None:
            raise damaged(self.location, f"the record of block {number} is lost")
        for name in record.variables:
            if (chunk := self.chunk(name, number, record)) is None:
                raise damaged(self.location, f"{self.chunk_keys(number)[name]} is not that of its record")
            block.fold(name, chunk)
        block.reasons.update({(who, status, why): cells for who, status, why, cells in record.reasons})
        return block

    def refined_metadata(self, attrs: Mapping[str, Any], side: int) -> dict[str, bytes]:
        """As `Layout.metadata`, for an empty store like this one with other `attrs`, to be refined."""
        root = read_bare_root(self.files, self.ledger.root_key)
        root["attributes"] |= attrs
        nodes = root["consolidated_metadata"]["metadata"]
        nodes[REFINED] = nodes["reference_status"] | {"attributes": {"long_name": REFINED_MEANING}}
        for name in arrays_of(root):
            nodes[name]["chunk_key_encoding"] = {"name": SIDES[side], "configuration": {"separator": "."}}
        files = {ROOT: json.dumps(root).encode()}
        for name in self.arrays.keys() - self.variables.keys():
            if not (content := self.files.read(key := self.arrays[name].key({}))) or not is_whole(content):
                raise damaged(self.location, f"{key} is lost")
            files[arrays_of(root)[name].key({})] = content
        return files

    def is_complete(self, without_failures: bool = False) -> bool:
        """Whether every block is finished and sound."""
        if len(self.ledger.numbers()) < len(self.blocks) or self.strangers():
            return False
        records = self.ledger.records()
        if not all(
            each and not (without_failures and has_failures(each.counts)) for each in records.values()
        ):
            return False
        return not self.verify(records) and (self.can_grow() or not self.damaged_coordinates())

    def is_sound(self, number: int) -> bool:
        """Whether a block is finished, and its chunks are those of its record."""
        return (record := self.ledger.read(number)) is not None and not self.damaged_chunks(number, record)

    def damaged_chunks(self, number: int, record: Record) -> list[str]:
        """The keys of a block's chunks that are missing or corrupt, or that its record does not describe."""

        def is_right(name: str, key: str) -> bool:
            if name in record.variables:
                return is_whole(self._recorded(key, record.checksums.get(name)))
            return self.files.read(key) is None

        return [key for name, key in self.chunk_keys(number).items() if not is_right(name, key)]

    def verify(self, records: Mapping[int, Record | None]) -> dict[int, list[str]]:
        """The damaged chunks of each block that has some, among those with these records."""
        whole = {number: record for number, record in records.items() if record}
        lost = concurrently(lambda number: self.damaged_chunks(number, whole[number]), whole)
        return {number: keys for number, keys in zip(whole, lost, strict=True) if keys}

    def damaged_coordinates(self) -> list[str]:
        """The keys of the coordinates' chunks that are missing, which would read as zeros, or are corrupt."""
        keys = [array.key({}) for name, array in self.arrays.items() if name not in self.variables]
        contents = concurrently(self.files.read, keys)
        return [key for key, content in zip(keys, contents, strict=True) if not is_whole(content)]

    def progress(self, *, verify: bool = False) -> Progress:
        """Read every record and piece. With `verify`, a block is done only if its chunks are sound."""
        rows = [pricer["label"] for pricer in json.loads(self.attrs["pricers"])] + ["reference"]
        counts = np.zeros((len(rows), len(STATUSES)), dtype=np.int64)
        reasons: Counter[tuple[str, int, str]] = Counter()

        def add(cells: list[list[int]], listed: list[Reason]) -> None:
            counts[:, : len(cells[0])] += np.array(cells)  # format 1 knew fewer statuses
            for who, status, why, count in listed:
                known = (who, status, why) in reasons or len(reasons) < MAX_REASONS
                reasons[who, status, why if known else "other reasons"] += count

        pieces, records = self.ledger.pieces(), self.ledger.records()
        lost = self.verify(records) if verify else {}
        faults = [f"{folder} (another store's)" for folder in self.strangers()]
        faults += self.damaged_coordinates() if verify else []
        done = np.zeros(len(self.blocks), dtype=bool)
        for number, record in records.items():
            if record is None or number in lost:
                faults += lost.get(number, [f"the record of block {number}"])
            else:
                done[number] = True
                add(record.counts, record.reasons)
        for number in {span.block for span in pieces if not done[span.block]}:
            for piece in self.pieces(self.blocks.whole(number), pieces):
                add(piece.counts(), piece.listed_reasons())
        counts[:, PENDING] += math.prod(self.blocks.shape) - counts.sum(axis=1)
        return Progress(rows, counts, reasons, done, faults)

    def _recorded(self, key: str, expected: int | None) -> bytes | None:
        content = self.files.read(key)
        return content if content and expected in (None, checksum(content)) else None


def has_failures(counts: Any) -> bool:
    """Whether some rows of cells by status count any that failed or timed out."""
    return any(row[FAILED] or row[TIMED_OUT] for row in counts)
