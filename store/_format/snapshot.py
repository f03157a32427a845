"""A store as it was when it was opened, whatever runs do to it afterwards."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._errors import StoreError, changed, damaged
from store._format.blocks import Span
from store._format.ledger import Record
from store._format.pieces import Piece
from store._format.reader import StoreReader

BLOCKS_KEPT = 4  # unfinished ones, in memory
ATTEMPTS = 3  # to read pieces that a run is merging


class Snapshot:
    """Cells that were pending stay so, since their variables are read at different times."""

    def __init__(self, store: StoreReader) -> None:
        self.store = store
        self._saved: dict[int, list[Span]] = defaultdict(list)
        for span in store.ledger.pieces():  # first, as a block's pieces go once it has a record
            if not span.revision:
                self._saved[span.block].append(span)
        self.finished = set(store.ledger.numbers())
        self._records: dict[int, Record] = {}
        self._joined: dict[int, Piece] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_records": dict(self._records), "_joined": {}}

    def record(self, number: int) -> Record | None:
        """That of a finished block, as it was when first asked for."""
        if number in self.finished and number not in self._records:
            if (record := self.store.ledger.read(number)) is None:
                raise self._lost(f"the record of block {number} is lost")
            self._records.setdefault(number, record)
        return self._records.get(number)

    def chunk(self, name: str, number: int) -> NDArray[Any] | None:
        """A variable in a block; None if nothing of that block was saved."""
        if record := self.record(number):
            return self._finished(name, number, record)
        if number not in self._saved:
            return None
        array, shown = self.store.variables[name], self.store.joined(self.store.blocks.whole(number), [])
        for span in self._saved[number]:
            shown.within(span, name)[...] = 1
        saved = shown.unfolded(name) == 1
        values = self._unfinished(name, number)[tuple(map(slice, saved.shape))]
        return np.where(saved, values, np.array(array.fill, array.dtype))

    def _finished(self, name: str, number: int, record: Record) -> NDArray[Any]:
        if (values := self.store.chunk(name, number, record)) is not None:
            return values
        if self.store.ledger.read(number) not in (record, None):
            raise changed(self.store.location)
        key = self.store.chunk_keys(number)[name]
        fault = "is missing" if self.store.files.read(key) is None else "fails its checksum"
        if any(span.revision > record.revision for span in self.store.ledger.pieces(number)):
            raise StoreError(
                f"a run is rewriting {self.store.location}/{key}, or was stopped at that: "
                "let `sweep run` finish, and open the store again"
            )
        raise self._lost(f"{key} {fault}")

    def _unfinished(self, name: str, number: int) -> NDArray[Any]:
        """A variable in a block that had pieces, with any results that have come since."""
        if block := self._joined.get(number):
            return block.unfolded(name)
        store, whole = self.store, self.store.blocks.whole(number)
        for _ in range(ATTEMPTS):
            pieces = store.pieces(whole, store.ledger.pieces(number))
            gaps = whole.gaps(self._saved[number])
            if not whole.gaps([*gaps, *(piece.span for piece in pieces)]):
                block = store.joined(whole, pieces)
                self._joined = dict([*self._joined.items(), (number, block)][-BLOCKS_KEPT:])
                return block.unfolded(name)
            if record := store.ledger.read(number):
                if record.revision:
                    raise changed(store.location)
                return self._finished(name, number, record)
        raise self._lost(f"some saved results of the unfinished block {number} are lost")

    def _lost(self, symptom: str) -> StoreError:
        location = self.store.location
        return damaged(location, symptom) if self.store.is_current() else changed(location)
