"""Writing, reading and checking a store block by block.

Workers save *pieces*, each the results of one span. One task then gathers a block's pieces into its chunks,
so that no chunk ever has two writers.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._format.arrays import arrays_of, checksum, is_whole
from store._format.blocks import Span
from store._format.files import Files, PathLike, concurrently
from store._format.layout import blocks_of
from store._format.ledger import Ledger, Record
from store._format.pieces import Piece, Reason
from store._format.root import read_root


class Chunks:
    """The store at `path`; with `root`, the one there that this describes, which may not be current yet."""

    def __init__(
        self, path: PathLike, root: Mapping[str, Any] | None = None, *, writable: bool = False
    ) -> None:
        self.files, self._writable = Files(path), writable
        self.root = root or read_root(self.files)
        self.attrs: dict[str, Any] = self.root["attributes"]
        self.blocks, self.arrays = blocks_of(self.root), arrays_of(self.root)
        self.variables = {name: array for name, array in self.arrays.items() if array.is_variable}
        self.side, self.ledger = self.arrays["status"].side, Ledger(self.files, self.root)

    def dims(self, name: str) -> tuple[str, ...]:
        return self.arrays[name].dims

    def coordinate(self, name: str) -> NDArray[Any] | None:
        """The values of a numeric coordinate; None if its file is damaged."""
        array = self.arrays[name]
        return array.decode(self.files.read(array.key({})))

    def save(self, span: Span, pieces: Sequence[Piece]) -> bool:
        """Keep the results of a span, given in consecutive pieces. Says whether that finished its block."""
        piece = pieces[0] if len(pieces) == 1 else self._joined(span, pieces)
        # Chunks that hold results are replaced only once a file has all that they are to hold.
        if span == self.blocks.whole(span.block, revision=0):
            self._finish(piece)
            return True
        self.ledger.save_piece(span, piece.packed())
        return False

    def gather(self, number: int, revision: int) -> list[Span]:
        """Write a block's saved pieces to its chunks, and give the spans that it still lacks.

        Until there are none, the block has no record, and its pieces are kept, with neighbours merged.
        """
        whole, listed = self.blocks.whole(number, revision), self.ledger.pieces(number)
        if (record := self.ledger.read(number)) and record.revision >= revision:
            return []  # Dask has run this task twice
        pieces = self.pieces(whole, listed)
        gaps = whole.gaps(piece.span for piece in pieces)
        merged = whole.gaps(gaps) if gaps else []
        for span in set(merged) - {piece.span for piece in pieces}:
            self.save(span, [piece for piece in pieces if span.start <= piece.span.start < span.stop])
        if not gaps:
            self._finish(self._joined(whole, pieces))
        elif pieces and not revision:
            self._write_chunks(number, _unfolded(self._joined(whole, pieces)))
        self.ledger.drop_pieces(set(listed) - set(merged))
        return gaps

    def pieces(self, whole: Span, listed: Sequence[Span]) -> list[Piece]:
        """The readable pieces of a block's revision, in order. Of two that overlap, the first or longer."""
        spans = [span for span in listed if (span.block, span.revision) == (whole.block, whole.revision)]
        spans.sort(key=lambda span: (span.start, -span.stop))
        found: list[Piece] = []
        for span, arrays in zip(spans, concurrently(self.ledger.load_piece, spans), strict=True):
            if arrays is not None and span.start >= (found[-1].span.stop if found else 0):
                found.append(Piece(self.blocks, self.variables, span))
                found[-1].unpack(arrays)
        return found

    def write(
        self,
        number: int,
        values: Mapping[str, NDArray[Any]],
        counts: list[list[int]],
        reasons: list[Reason],
        revision: int = 0,
    ) -> None:
        """Write a block's chunks, and then its record."""
        checksums = self._write_chunks(number, values)
        self.ledger.write(number, Record(list(checksums), counts, reasons, checksums, revision))

    def results(self, number: int) -> Callable[[str], NDArray[Any] | None]:
        """A function from a variable's name to its values in a block, finished or not; None if damaged."""
        position, record_of = self.blocks.position(number), functools.cache(self.ledger.read)
        if record_of(number) is None:
            whole = self.blocks.whole(number)
            return self._joined(whole, self.pieces(whole, self.ledger.pieces(number))).unfolded

        @functools.cache
        def values(name: str) -> NDArray[Any] | None:
            array = self.variables[name]
            record = record_of(self.blocks.number({dim: position.get(dim, 0) for dim in array.dims}))
            if record and name not in record.variables:
                return np.broadcast_to(np.array(array.fill, array.dtype), array.chunks)
            return (
                array.decode(self._vouched(array.key(position), record.checksums.get(name)))
                if record
                else None
            )

        return values

    def damaged(self, number: int, record: Record) -> list[str]:
        """The keys of the block's chunks that are missing, corrupt, or not those of its record."""
        position = self.blocks.position(number)
        keys = {self.arrays[name].key(position): record.checksums.get(name) for name in record.variables}
        return [key for key, expected in keys.items() if not is_whole(self._vouched(key, expected))]

    def coordinate_keys(self) -> list[str]:
        """The chunks that are written with the store and not by blocks. Their arrays have no attributes."""
        others = self.attrs.get("coordinates", "").split()
        return [
            array.key({})
            for name, array in self.arrays.items()
            if name in others or array.dims == (name,) or not array.metadata["attributes"]
        ]

    def damaged_coordinates(self) -> list[str]:
        """The keys of the coordinates' chunks that are missing, which would read as zeros, or are corrupt."""
        keys = self.coordinate_keys()
        return [
            key
            for key, content in zip(keys, concurrently(self.files.read, keys), strict=True)
            if not is_whole(content)
        ]

    def _vouched(self, key: str, expected: int | None) -> bytes | None:
        content = self.files.read(key)
        return content if content and expected in (None, checksum(content)) else None

    def _joined(self, span: Span, pieces: Sequence[Piece]) -> Piece:
        joined = Piece(self.blocks, self.variables, span)
        joined.paste(pieces)
        return joined

    def _finish(self, block: Piece) -> None:
        span = block.span
        self.write(span.block, _unfolded(block), block.counts(), block.listed_reasons(), span.revision)

    def _write_chunks(self, number: int, values: Mapping[str, NDArray[Any]]) -> dict[str, int]:
        """Write `status` last, and give the checksums by variable.

        A variable without some dimension is written only by the first block along it.
        """
        assert self._writable
        position = self.blocks.position(number)
        mine = [name for name in values if all(dim in self.dims(name) for dim, at in position.items() if at)]
        contents = {name: self.arrays[name].encode(values[name]) for name in mine}
        for names in (set(mine) - {"status"}, set(mine) & {"status"}):
            self.files.write_all({self.arrays[name].key(position): contents[name] for name in names})
        return {name: checksum(content) for name, content in contents.items()}


def _unfolded(block: Piece) -> dict[str, NDArray[Any]]:
    return {name: block.unfolded(name) for name in block.filled()}
