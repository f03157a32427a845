"""Reading any part of a variable from its chunks, which at a URL are asked for ahead of their use."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from store._format.arrays import Array
from store._format.files import REQUESTS
from store._format.ledger import Record
from store._format.snapshot import Snapshot

Index: TypeAlias = NDArray[np.intp]
Position: TypeAlias = tuple[int, ...]  # of a chunk

AHEAD_BYTES = 2**25  # of one variable, decoded


@dataclass(frozen=True, eq=False)
class Stored:
    """One variable of a store, as an array that Dask can slice."""

    snapshot: Snapshot
    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        whole: list[Any] = [*key, *[slice(None)] * (self.ndim - len(key))]
        spans = [range(length)[at] for at, length in zip(whole, self.shape, strict=True)]
        values = self.read([np.array(span, dtype=np.intp, ndmin=1) for span in spans])
        return values.reshape([len(span) for span in spans if isinstance(span, range)])

    def read(self, places: Sequence[Index], ahead: "ReadAhead | None" = None) -> NDArray[Any]:
        """The values at the given places along each dimension."""
        values = np.empty([len(at) for at in places], self.dtype)
        runs = [
            tuple(zip(*run, strict=True)) or ((),) * 3
            for run in itertools.product(*map(_runs, places, self.array.chunks))
        ]
        positions = [position for position, _, _ in runs]
        local = self.snapshot.store.files.local
        chunks = ahead.chunks(self, positions) if ahead and not local else map(self.chunk, positions)
        for (_, target, source), chunk in zip(runs, chunks, strict=True):
            if chunk is None:
                values[target] = self.array.fill
                continue
            chunk = chunk[tuple(at if isinstance(at, slice) else slice(None) for at in source)]
            for axis, at in enumerate(source):
                if not isinstance(at, slice):
                    chunk = chunk.take(at, axis)
            values[target] = chunk
        return values

    def block_of(self, position: Position) -> int:
        return self.snapshot.store.blocks.number(dict(zip(self.array.dims, position, strict=True)))

    def chunk(self, position: Position) -> NDArray[Any] | None:
        """A decoded chunk; None if it holds nothing."""
        return self.snapshot.chunk(self.array.name, self.block_of(position))


class ReadAhead:
    """Requests for the chunks that one pass over the places in `index` needs now, or will need next."""

    def __init__(self, index: Mapping[str, Index]) -> None:
        self._index = index
        self._requests: dict[Stored, dict[Position, Future[Any]]] = {}
        self._records: dict[tuple[Snapshot, int], Future[Record | None]] = {}

    def chunks(self, stored: Stored, positions: list[Position]) -> Iterator[NDArray[Any] | None]:
        """The chunks at some positions, as `Stored.chunk` gives them."""
        depth = min(AHEAD_BYTES // (math.prod(stored.array.chunks) * 8) + 1, 4 * REQUESTS)
        earlier = self._requests.get(stored, {})
        self._requests[stored] = requests = {
            position: earlier.get(position) or self._request(stored, position)
            for position in dict.fromkeys([*positions, *self._following(stored, max(positions), depth)])
        }
        return (requests[position].result() for position in positions)

    def _following(self, stored: Stored, position: Position, count: int) -> list[Position]:
        """The next chunks in C order that hold some of the places."""
        array = stored.array
        along = [
            np.unique(np.append(self._index.get(dim, at * size) // size, at))
            for dim, size, at in zip(array.dims, array.chunks, position, strict=True)
        ]
        counts = [len(chunks) for chunks in along]
        here = int(np.ravel_multi_index(tuple(map(np.searchsorted, along, position)), counts)) if along else 0
        return [
            tuple(int(chunks[at]) for chunks, at in zip(along, np.unravel_index(later, counts), strict=True))
            for later in range(here + 1, min(here + 1 + count, math.prod(counts)))
        ]

    def _request(self, stored: Stored, position: Position) -> Future[Any]:
        # All variables share one request for the block's record.
        key = stored.snapshot, stored.block_of(position)
        if key not in self._records:
            self._records[key] = _threads().submit(stored.snapshot.record, key[1])
        asked = self._records[key]

        def fetch() -> NDArray[Any] | None:
            asked.result()  # it was queued before this, so it is not waiting for a thread
            return stored.chunk(position)

        return _threads().submit(fetch)


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(REQUESTS, "store-read")


def as_slice(places: Index) -> slice | Index:
    in_a_row = len(places) == 1 or (np.diff(places) == 1).all()
    return slice(int(places[0]), int(places[-1]) + 1) if in_a_row else places


def _runs(places: Index, size: int) -> list[tuple[int, slice, slice | Index]]:
    """For each run of places in one chunk: the chunk, the run, and the places within the chunk."""
    chunks, within = np.divmod(places, size)
    cuts = [0, *(np.flatnonzero(np.diff(chunks)) + 1).tolist(), len(places)] if len(places) else []
    return [(int(chunks[a]), slice(a, b), as_slice(within[a:b])) for a, b in itertools.pairwise(cuts)]
